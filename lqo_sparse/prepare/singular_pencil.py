"""Explaining a pencil that is singular for every shift, from its null vectors."""

import numpy as np
import scipy.sparse as sp

from ..errors import InputError, SolverError
from ..model.arrays import Array, Matrix
from ..solvers.backends.superlu import splu
from ..solvers.ordering import pivoting
from .prepared import Prepared
from .ties import HARMFUL_TIE

# This fraction of each row's size is added to make a singular pencil regular. More would distort
# the null vector that is looked for.
_REGULARISATION = 1e-12
# A null vector's own equation is named if its entry is this fraction of the largest. A lower value
# could name one that the others do not imply.
_DEPENDENT = 1e-3


def singular_pencil_error(model: Prepared, P: Matrix, sizes: Array, x: Array) -> InputError:
    """Return the error for a model whose pencil is P at some shift.

    Inverse iteration from x gives a right null vector, which shows the cause and names an unknown,
    and a left one, which names an equation.
    """
    finding = (
        "The pencil is singular for every shift, so the equations do not determine the unknowns."
    )
    if tie := model.describe_tie(HARMFUL_TIE):
        return InputError(f"{finding} {tie}")
    try:
        lu, y = splu(P + sp.diags_array(_REGULARISATION * sizes), 0.0, **pivoting(False)), x
        for _ in range(2):
            x, y = lu.solve(sizes * x), lu.solve(sizes * y, "T")
    except SolverError:
        return InputError(f"{finding} The unknowns that are left free could not be found.")
    x, y = (abs(v) * np.sqrt(sizes) for v in (x, y))
    column = int(x.argmax())
    row = column if y[column] > _DEPENDENT * y.max() else int(y.argmax())
    if not P.diagonal()[column]:
        cause = (
            "An unknown with no diagonal entry is free, as is a pressure with no reference, or the "
            "multiplier of a constraint that is given twice."
        )
    elif model.system._structure:
        cause = (
            "Some motion has neither mass nor stiffness, as has the rotation of a bar with a "
            "lumped mass about its own axis, or an hourglass mode."
        )
    else:
        cause = "Some part has neither a capacity nor a loss, as in a circuit with no ground."
    column, row = model.users_number(column), model.users_number(row, equation=True)
    return InputError(
        f"{finding} {cause} Hold unknown {column} (counted from 0) at zero: remove column {column} "
        f"and row {row} from the matrices. Do so again if there are more such unknowns."
    )
