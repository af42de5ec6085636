"""Where the ridges of a scan may cross, in pixels."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from jaxfli.manifolds.ridge_curves import crests

# A false candidate costs little, so faint ridges count too.
_SHARPNESS = 0.02
# In pixels: crests up to a diagonal apart may belong to ridges that cross.
_NEAR = 1.6
# An FLI of 1 shows an orbit that stayed by the end, and did not merely pass it.
_HIGH = 1.0
# In pixels, from each crest: an eighth apart, and overlapping the next crest's.
_WALK = np.arange(-5, 6) / 8


def crossings(
    images: list[np.ndarray], sample: Callable[[int, np.ndarray], np.ndarray] | None
) -> np.ndarray:
    """Where crests of all the images are near each other, a row each.

    A lobe that is thinner than a pixel shows only in dots. So if `sample(index, pixels)` can give
    an image between its pixels, its peaks beside the other image's high ridges count too.
    """
    last = np.array(images[0].shape) - 1
    # The border lets a ridge show on the grid's edge.
    ridges = [
        crests(np.pad(image, 1, "reflect"), _SHARPNESS).clip(1, last + 1) - 1 for image in images
    ]
    points = ridges[0]
    for other in ridges[1:]:
        gaps, nearest = KDTree(other).query(points, distance_upper_bound=_NEAR)
        order = np.argsort(gaps, kind="stable")[: np.isfinite(gaps).sum()]
        points = (points[order] + other[nearest[order]]) / 2
        points = points[np.sort(np.unique(points // _NEAR, axis=0, return_index=True)[1])]
    # A grid narrower than the ridges' flat tops shows no crest, only a highest point.
    found = [points, np.unravel_index(np.argmax(np.min(images, axis=0)), images[0].shape)]
    for index, (image, ridge) in enumerate(zip(images, ridges, strict=True)):
        ridge = np.unique(ridge[image[*ridge.round().astype(int).T] > _HIGH], axis=0)
        if not sample or not len(ridge):
            continue
        # Along both axes, since a lobe may cross the ridge at any angle.
        ridge, directions = ridge.repeat(2, axis=0), np.tile(np.eye(2), (len(ridge), 1))
        # Thin lobes come in bundles, so each peak is walked over again in shorter steps.
        for scale in (1, 1 / 4):
            walks = (ridge + scale * _WALK[:, None, None] * directions).clip(0, last)
            values = sample(1 - index, walks.reshape(-1, len(last))).reshape(walks.shape[:2])
            rise, fall = values[1:-1] - values[:-2], values[1:-1] - values[2:]
            step, row = np.nonzero((rise > 0) & (fall > 0) & (rise + fall > 2 * scale * _SHARPNESS))
            ridge, directions = walks[step + 1, row], directions[row]
        found.append(ridge)
    return np.vstack(found)
