"""A four-die package in linear tetrahedra from scikit-fem, independent of the gallery's."""

import numpy as np
import scipy.sparse as sp

import lqo_sparse as lqo

# The top of each layer in mm, with the conductivity and heat capacity under a die and beside it.
# They are the board, the substrate, the dies in mould compound, the interface and the lid.
_LAYERS = [
    (1.6, (0.4, 1.9e6), (0.4, 1.9e6)),
    (2.6, (15.0, 2.0e6), (15.0, 2.0e6)),
    (3.2, (130.0, 1.63e6), (0.8, 1.8e6)),
    (3.3, (4.0, 1.8e6), (0.8, 1.8e6)),
    (5.4, (390.0, 3.45e6), (390.0, 3.45e6)),
]
_PLANES = np.array([0, 0.8, 1.6, 2.1, 2.6, 2.85, 3.1, 3.2, 3.3, 4.3, 5.4])  # of the mesh, in mm
_SIDE, _PATCH, _CORNERS = 36, 4, (8, 12, 20, 24)  # in mm. A die has two patches each way.
_TOP, _BOTTOM = 500.0, 20.0  # The film coefficients, in W/(m²K).


def package(n: int) -> lqo.LQOSystem:
    """Return about n unknowns, with the inputs and outputs of `gallery.package`."""
    from skfem import Basis, BilinearForm, ElementTetP0, ElementTetP1, FacetBasis, MeshTet
    from skfem.helpers import dot, grad

    patches = _SIDE // _PATCH
    cells = patches * max(round(np.sqrt(n / len(_PLANES)) / patches), 1)
    line = np.linspace(0, _SIDE, cells + 1)
    mesh = MeshTet.init_tensor(line / 1e3, line / 1e3, _PLANES / 1e3)
    (x, y, z), basis = 1e3 * mesh.p[:, mesh.t].mean(axis=1), Basis(mesh, ElementTetP1())
    spans = [[(corner < c) & (c < corner + _PATCH) for corner in _CORNERS] for c in (x, y)]
    under_die = np.any(spans[0], axis=0) & np.any(spans[1], axis=0)
    layer = np.searchsorted([top for top, *_ in _LAYERS], z)
    conductivity, capacity = np.array([both for _, *both in _LAYERS])[layer, 1 - under_die].T

    def assembled(form: BilinearForm, values: np.ndarray) -> sp.csr_array:
        by_element = basis.with_element(ElementTetP0()).interpolate(1.0 * values)
        return sp.csr_array(form.assemble(basis, k=by_element))

    def film(height: float) -> sp.csr_array:
        facets = mesh.facets_satisfying(lambda p: np.isclose(1e3 * p[2], height))
        return product.assemble(FacetBasis(mesh, ElementTetP1(), facets=facets), k=1.0)

    def mean_over(elements: np.ndarray) -> np.ndarray:
        volumes = assembled(product, elements).sum(axis=1)
        return volumes / volumes.sum()

    product = BilinearForm(lambda u, v, w: w.k * u * v)
    K = assembled(BilinearForm(lambda u, v, w: w.k * dot(grad(u), grad(v))), conductivity)
    K += _TOP * film(_PLANES[-1]) + _BOTTOM * film(0)
    active = (layer == 2) & (z < _PLANES[5])
    B = np.column_stack([mean_over(active & a & b) for a in spans[0] for b in spans[1]])
    weights = mean_over(under_die & (layer == 2))
    nodes = np.flatnonzero(weights)
    rows = sp.vstack([sp.eye_array(basis.N, format="csr")[nodes], sp.csr_array(weights[None])])
    M = [None] * B.shape[1] + [lqo.Factored(rows, np.append(weights[nodes], -1))]
    return lqo.LQOSystem(-K, B, np.vstack([B.T, 0 * weights]), M, E=assembled(product, capacity))
