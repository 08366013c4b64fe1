"""The time response, by one of two integrators.

`exact` steps a small model by the matrix exponential. `krylov` projects a large model on a
shift-and-invert Krylov space, steps the projection by `exact`, and controls the error with the
residual of the full matrices. A modal damping ratio has no sparse matrix, so `damping_ratio`
projects such a structure first.
"""
