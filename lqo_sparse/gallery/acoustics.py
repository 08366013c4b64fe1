"""A panel on a cavity of air, in the nonsymmetric displacement-pressure (u-p) form:

    [ M_s    0   ] [ u″ ]   [ K_s  −R  ] [ u ]   [ f ]
    [ ρ Rᵀ   M_f ] [ p″ ] + [ 0    K_f ] [ p ] = [ 0 ]

See Zienkiewicz and Taylor, The Finite Element Method, 5th ed., volume 1, chapter 19.
"""

from functools import reduce

import numpy as np
import scipy.sparse as sp

from ..model.arrays import Matrix, real_number
from ..model.second_order import second_order
from ..model.system import LQOSystem
from .bending import Line, panel_matrices
from .grid import states
from .vibration import rayleigh

_SIDES, _THICKNESS = (0.9, 0.8, 0.6), 2e-3
_AIR_DENSITY, _SOUND_SPEED = 1.21, 343.0
_FORCE_AT, _MICROPHONE_AT = (0.17, 0.29), (0.8, 0.7, 0.4)  # as fractions of the sides
_VENT = 0.25  # The side of the open corner of the floor, as a fraction of the floor's.


def cavity(n: int = 3000, *, damping: float = 0.01) -> LQOSystem:
    """Build a box of air whose lid is a simply supported aluminium panel, in SI units.

    The box measures 900 × 800 × 600 mm, and the panel is 2 mm thick. The walls are rigid, and one
    corner of the floor is open. The unknowns are those of the panel, as in `plate`, and then the
    pressures of trilinear elements. In this u-p form, neither the mass nor the stiffness is
    symmetric.

    Parameters
    ----------
    n : int, default 3000
        The approximate number of unknowns. The system has twice as many states.
    damping : float, default 0.01
        The damping ratio that the Rayleigh damping has at 20 Hz and at 400 Hz.

    Returns
    -------
    LQOSystem
        The input is a point force on the panel in N. The outputs are the pressure at a microphone
        in Pa, and the mean square pressure in Pa².

    Examples
    --------
    >>> cavity(500)
    LQOSystem(966 states, 1 input, 2 outputs, 1 quadratic)
    """
    cells = max(round(states(n, 40) ** (1 / 3) - 2), 2)  # There are about (cells + 2)³ unknowns.
    x, y = (Line(side, cells) for side in _SIDES[:2])
    panel_stiffness, panel_mass = panel_matrices(x, y, _THICKNESS)

    slopes, squares = zip(*(_linear_elements(side, cells) for side in _SIDES), strict=True)
    laplacian: Matrix = sum(_kron(*squares[:i], slopes[i], *squares[i + 1 :]) for i in range(3))
    volume, at_lid = _kron(*squares), sp.eye_array(1, cells + 1, k=cells)
    coupling = _kron(x.against_linear(), y.against_linear(), at_lid)
    hats = (np.maximum(1 - abs(np.arange(cells + 1) - at * cells), 0) for at in _MICROPHONE_AT)
    i, j, k = np.indices((cells + 1,) * 3).reshape(3, -1)
    air = np.flatnonzero((k > 0) | (np.maximum(i, j) > _VENT * cells))
    laplacian, volume, coupling = laplacian[air][:, air], volume[air][:, air], coupling[:, air]

    unknowns = panel_mass.shape[0]
    force = sp.kron(x.value(_FORCE_AT[0]), y.value(_FORCE_AT[1])).toarray()[0]
    microphone = np.pad(reduce(np.kron, hats)[air], (unknowns, 0))
    return second_order(
        sp.block_array([[panel_mass, None], [_AIR_DENSITY * coupling.T, volume / _SOUND_SPEED**2]]),
        None,
        sp.block_array([[panel_stiffness, -coupling], [None, laplacian]]),
        np.pad(force, (0, len(air))),
        C=[microphone, 0 * microphone],
        quadratic=[None, sp.block_diag([0 * panel_mass, volume / np.prod(_SIDES)])],
        rayleigh=rayleigh(real_number("damping", damping), 2 * np.pi * 20, 2 * np.pi * 400),
    )


def _linear_elements(length: float, cells: int) -> tuple[Matrix, Matrix]:
    """Assemble ∫ N′ N′ dx and ∫ N N dx."""
    left, right = (sp.eye_array(cells, cells + 1, k=k, format="csr") for k in (0, 1))
    h, difference, total = length / cells, right - left, right + left
    return difference.T @ difference / h, h * (3 * total.T @ total + difference.T @ difference) / 12


def _kron(*factors: Matrix) -> Matrix:
    return sp.csr_array(reduce(sp.kron, factors))
