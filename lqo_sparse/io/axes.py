"""Coordinate systems, and nodes whose unknowns lie along local axes."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..model.arrays import Array, Matrix
from .labels import unpacked

# A point is on the axis if its radius is below this share of its coordinates, which a deck gives to
# about eight digits.
_ON_THE_AXIS = 1e-7
_PERPENDICULAR = 1e-12  # A cosine below this is a right angle with rounding error.


class CoordinateSystem(NamedTuple):
    """A rectangular (x, y, z), cylindrical (r, θ, z) or spherical (r, θ, φ) system, in degrees."""

    kind: str  #: "R", "C" or "S"
    origin: Array
    axes: Array  #: x, y and z as rows

    @classmethod
    def of(cls, kind: str, origin: Array, z: Array, in_xz: Array) -> "CoordinateSystem":
        """Build it from its z axis and a vector in its x-z plane. Parallel ones give NaN."""
        axes = np.array([np.cross(y := np.cross(z, in_xz), z), y, z], float)
        with np.errstate(invalid="ignore"):
            return cls(kind, origin, axes / np.linalg.norm(axes, axis=1, keepdims=True))

    def point(self, coordinates: Array) -> Array:
        """Return the global coordinates of a point that is given in this system."""
        r, second, third = coordinates
        theta, phi = np.radians([second, third])
        if self.kind == "C":
            coordinates = np.array([r * np.cos(theta), r * np.sin(theta), third])
        elif self.kind == "S":
            across = r * np.sin(theta)
            coordinates = np.array([across * np.cos(phi), across * np.sin(phi), r * np.cos(theta)])
        return self.origin + coordinates @ self.axes

    def directions_at(self, point: Array) -> Array:
        """Return the three directions at a point as rows. On the axis they are NaN."""
        if self.kind == "R":
            return self.axes
        radius, z = point - self.origin, self.axes[2]
        around = np.cross(z, radius)
        if not np.linalg.norm(around) > _ON_THE_AXIS * abs(np.append(point, self.origin)).max():
            return UNKNOWN
        around /= np.linalg.norm(around)
        if self.kind == "C":
            return np.array([np.cross(around, z), around, z])
        radius /= np.linalg.norm(radius)
        return np.array([radius, np.cross(around, radius), around])


GLOBAL = CoordinateSystem("R", np.zeros(3), np.eye(3))
UNKNOWN = np.full((3, 3), np.nan)  #: stands for directions that the deck does not determine


class LocalAxes(NamedTuple):
    """The nodes whose unknowns do not lie along the global axes."""

    source: str  #: the keyword or the card that gives them, and its file
    nodes: Array  #: in rising order
    directions: Array  #: for each of those, its three directions as rows in global coordinates
    unknown: Array  #: the nodes that have local axes too, or may have, in unknown directions

    @classmethod
    def of(cls, source: str, directions: dict[int, Array]) -> "LocalAxes | None":
        """Build it from each node's directions, or return None if they are all the global ones."""
        nodes = np.array(sorted(directions), "i8")
        rows = np.reshape([directions[node] for node in nodes.tolist()], (-1, 3, 3))
        unknown = np.isnan(rows).any(axis=(1, 2))
        rotated = (abs(rows - np.eye(3)) > _PERPENDICULAR).any(axis=(1, 2)) & ~unknown
        found = cls(source, nodes[rotated], rows[rotated], nodes[unknown])
        return found if rotated.any() or unknown.any() else None

    def is_rotated(self, keys: Array) -> Array:
        """Return which of the keys are a translation or a rotation along a known local axis."""
        nodes, components = unpacked(keys)
        return np.isin(nodes, self.nodes) & (components >= 1) & (components <= 6)

    def global_components(self, keys: Array) -> tuple[Array, Matrix]:
        """Return the keys of the global components at the rotated nodes, and their matrix.

        Each row of the matrix gives one component as a combination of the unknowns in `keys`. An
        unknown that the export lacks is fixed, and adds nothing.
        """
        rows = np.flatnonzero(self.is_rotated(keys))
        nodes, components = unpacked(keys[rows])
        rotation, axis = np.divmod(components - 1, 3)
        cosines = self.directions[np.searchsorted(self.nodes, nodes), axis]
        which, along = np.nonzero(abs(cosines) > _PERPENDICULAR)
        targets = nodes[which] << 32 | 3 * rotation[which] + along + 1
        found, places = np.unique(targets, return_inverse=True)
        entries = cosines[which, along], (places, rows[which])
        return found, sp.csr_array(entries, shape=(len(found), len(keys)))
