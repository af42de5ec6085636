"""How points without a value look."""

from collections.abc import Iterable

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch

from jaxfli.status import Status

# Greys and greens, which the default colour map and line colours keep clear of.
LOOKS = {
    Status.FORBIDDEN: ("forbidden", "#cfd0d4"),
    Status.ESCAPED: ("escaped", "#a3dcd0"),
    Status.COLLIDED: ("collided", "#1f9e5a"),
    Status.OUT_OF_STEPS: ("out of steps", "#b5d65f"),
    Status.NOT_FINITE: ("not finite", "#22d3ee"),
    Status.NOT_COMPUTED: ("not computed", "#ffffff"),
    Status.STEP_TOO_SMALL: ("step too small", "#5b7f8f"),
}
HATCH_COLOUR = "#a8a8ad"


def patch_style(status: int) -> dict:
    hatch = {"hatch": "////", "edgecolor": HATCH_COLOUR} if status == Status.NOT_COMPUTED else {}
    return {"facecolor": LOOKS[Status(status)][1], "linewidth": 0, **hatch}


def legend_patches(statuses: Iterable[int]) -> list[Patch]:
    return [
        Patch(label=LOOKS[Status(status)][0], **patch_style(status))
        for status in sorted(set(statuses) - {Status.OK})
    ]


def paint(status: np.ndarray, dpi: float) -> np.ndarray:
    """RGB for an image of statuses, white where they are ok."""
    palette = np.ones((256, 3), np.float32)
    for code, (_, colour) in LOOKS.items():
        palette[code] = to_rgb(colour)
    rgb = palette[status]
    rows, columns = np.nonzero(status == Status.NOT_COMPUTED)
    period = max(4, round(dpi / 12))
    stripe = (columns - rows) % period < max(1, period // 8)
    rgb[rows[stripe], columns[stripe]] = to_rgb(HATCH_COLOUR)
    return rgb
