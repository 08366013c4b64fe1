"""Coordinate systems, and the nodes whose unknowns lie along axes of their own."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..model.arrays import Array, Matrix
from .labels import unpacked

_ON_THE_AXIS = 1e-7  # a radius over the coordinates, which a deck gives to about eight digits
_PERPENDICULAR = 1e-12  # a cosine below this is the rounding of a right angle


class CoordinateSystem(NamedTuple):
    """Rectangular (x, y, z), cylindrical (r, θ, z) or spherical (r, θ, φ), in degrees."""

    kind: str  #: "R", "C" or "S"
    origin: Array
    axes: Array  #: x, y and z as rows

    @classmethod
    def of(cls, kind: str, origin: Array, z: Array, in_xz: Array) -> "CoordinateSystem":
        """From its z axis and a vector in its x-z plane. Its axes are NaN if those are parallel."""
        axes = np.array([np.cross(y := np.cross(z, in_xz), z), y, z], float)
        with np.errstate(invalid="ignore"):
            return cls(kind, origin, axes / np.linalg.norm(axes, axis=1, keepdims=True))

    def point(self, coordinates: Array) -> Array:
        """In global coordinates."""
        r, second, third = coordinates
        theta, phi = np.radians([second, third])
        if self.kind == "C":
            coordinates = np.array([r * np.cos(theta), r * np.sin(theta), third])
        elif self.kind == "S":
            across = r * np.sin(theta)
            coordinates = np.array([across * np.cos(phi), across * np.sin(phi), r * np.cos(theta)])
        return self.origin + coordinates @ self.axes

    def directions_at(self, point: Array) -> Array:
        """Its three directions there, as rows. On the axis the codes differ, and they are NaN."""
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
UNKNOWN = np.full((3, 3), np.nan)  #: in the place of directions that a deck does not give


class LocalAxes(NamedTuple):
    source: str  #: what in which deck gives them
    nodes: Array  #: in rising order
    directions: Array  #: for each of those, its three directions as rows in global coordinates
    unknown: Array  #: the nodes that have local axes too, or may have, in unknown directions

    @classmethod
    def of(cls, source: str, directions: dict[int, Array]) -> "LocalAxes | None":
        """None if they are all the global ones."""
        nodes = np.array(sorted(directions), "i8")
        rows = np.reshape([directions[node] for node in nodes.tolist()], (-1, 3, 3))
        unknown = np.isnan(rows).any(axis=(1, 2))
        rotated = (abs(rows - np.eye(3)) > _PERPENDICULAR).any(axis=(1, 2)) & ~unknown
        found = cls(source, nodes[rotated], rows[rotated], nodes[unknown])
        return found if rotated.any() or unknown.any() else None

    def is_rotated(self, keys: Array) -> Array:
        """Whether each is a translation or a rotation along a known local axis."""
        nodes, components = unpacked(keys)
        return np.isin(nodes, self.nodes) & (components >= 1) & (components <= 6)

    def global_components(self, keys: Array) -> tuple[Array, Matrix]:
        """The keys of those at the turned nodes, and each as a combination of the given unknowns.

        An unknown that the export lacks is fixed, and adds nothing.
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
