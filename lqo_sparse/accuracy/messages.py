"""The warnings that a result cannot be certified.

Each gives a figure that is meant to be no smaller than the true error, and then the `causes` that
were found.
"""

from ..errors import LQOError
from ..model.precision import Digits
from ..text import share_at_most

# A figure is this many times the estimate that it comes from, which may be too low. A higher
# factor makes usable results look useless.
_CAUTION = 5.0
# The same for the last check, which sees little of the error that is far from its shifts.
_CAUTION_OF_CHECK = 100.0


def last_digits_matter(what: str, change: float, causes: str | Digits) -> str:
    """Warn that the entries' last digits may move a result by the relative amount `change`."""
    finding = f"Rounding may have changed {what} by {share_at_most(_CAUTION * change)}"
    if isinstance(causes, Digits):
        return (
            f"{finding}: the matrices seem to have been saved with {causes.decimals} digits, too "
            "few for a model this ill-conditioned. Export them with 17."
        )
    return f"{finding}: the last digits of the model's entries matter. {causes}"


def stopped_short(error: float, causes: str) -> str:
    """Warn that the basis could grow no further before it was accurate enough."""
    return (
        "The surrogate stopped improving, and the response that it gives may be off by "
        f"{share_at_most(_CAUTION * error)}. {causes}"
    )


def disagrees(discrepancy: float, causes: str) -> str:
    """Warn that the last check failed."""
    return (
        "The surrogate's outputs disagree with the full model's, and more columns did not mend "
        f"that. The result may be off by {share_at_most(_CAUTION_OF_CHECK * discrepancy)}. {causes}"
    )


def small_output(output: int, error: float) -> str:
    return (
        f"Rounding may have changed output {output} by {share_at_most(error)}: it looks at a part "
        "of the model that next to nothing reaches."
    )


def rounding_unchecked(cause: LQOError) -> str:
    return (
        f"Rounding may have changed the result by {share_at_most(1)}. That could not be checked, "
        f"because the surrogate for it failed: {cause}"
    )
