"""The frequency response: by `direct` solves, or for a `sweep` from a rational Krylov surrogate."""

from .transfer_function import frequency_response

__all__ = ["frequency_response"]
