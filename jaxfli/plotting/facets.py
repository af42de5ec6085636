"""The ridges of a volume of values, as small overlapping facets.

A ridge has no inside whose boundary could be meshed, and on a grid it has gaps. So each of its
points gets a disc in the plane that fits its neighbours best (surfels: Pfister et al. 2000).
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from jaxfli.manifolds.ridge_curves import SHARPNESS, crests

# A plane is fitted to so many points, which on a whole surface lie within two pixels or so.
_NEIGHBOURS = 14
# In pixels. A point whose neighbours reach farther is a speck of a lobe that the grid cannot show.
_FARTHEST = 4
# Of the neighbours' reach: the radius at which the discs just cover their surface.
_RADIUS = 0.55
_CORNERS = 8


class Facets(NamedTuple):
    """In pixels."""

    corners: np.ndarray  # (facets, corners, 3)
    normals: np.ndarray  # (facets, 3), to either side.


def ridge_facets(values: np.ndarray) -> Facets:
    points = crests(values, SHARPNESS)
    if len(points) < _NEIGHBOURS:
        return Facets(np.zeros((0, _CORNERS, 3)), np.zeros((0, 3)))
    distances, neighbours = KDTree(points).query(points, _NEIGHBOURS)
    kept = distances[:, -1] < _FARTHEST
    clouds, points, reach = points[neighbours[kept]], points[kept], distances[kept, -1]
    means = clouds.mean(axis=1, keepdims=True)
    # The direction of least spread comes first.
    directions = np.linalg.eigh((clouds - means).mT @ (clouds - means))[1].mT
    normals, planes = directions[:, 0], directions[:, 1:]
    centres = means + (points[:, None] - means) @ planes.mT @ planes
    angles = np.arange(_CORNERS) * (2 * np.pi / _CORNERS)
    disc = _RADIUS * np.column_stack([np.cos(angles), np.sin(angles)])
    corners = centres + reach[:, None, None] * (disc @ planes)
    return Facets(corners.clip(0, np.array(values.shape) - 1), normals)
