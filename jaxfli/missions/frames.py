"""From a three-body problem's coordinates and time to frames that keep their size.

Lengths are in units of the bodies' semi-major axis, and times in their period over 2 pi.
"""

import numpy as np

from jaxfli.missions import Center, Frame
from jaxfli.systems.threebody.model import ThreeBody


def uniform_time(system: ThreeBody, f: np.ndarray) -> np.ndarray:
    """The bodies' mean anomaly `E - e sin E` at the true anomaly `f`, which is the system's time.

    `E = f - 2 atan(b sin f / (1 + b cos f))`, with `b = e / (1 + sqrt(1 - e^2))`, has no jump from
    one turn to the next (Broucke & Cefola 1973).
    """
    e = system.eccentricity
    b = e / (1 + np.sqrt(1 - e * e))
    eccentric = f - 2 * np.arctan2(b * np.sin(f), 1 + b * np.cos(f))
    return eccentric - e * np.sin(eccentric)


def in_frame(
    system: ThreeBody, f: np.ndarray, states: np.ndarray, frame: Frame, center: Center
) -> np.ndarray:
    """Rows of three positions and three velocities, for the system's states at its times `f`.

    The bodies are `rho = (1 - e^2) / (1 + e cos f)` apart, and turn at `sqrt(1 - e^2) / rho^2`. So
    an offset `r` from the centre is at `rho r`, and moves at that rate times `d(rho r)/df`. The
    inertial axes are those of the rotating frame at `f = 0`.
    """
    e, mu, f = system.eccentricity, float(system.mu), f[:, None]
    r, v = (np.pad(half, [(0, 0), (0, 3 - half.shape[1])]) for half in np.hsplit(states, 2))
    r[:, 0] -= {"barycenter": 0, "primary": -mu, "secondary": 1 - mu}[center]
    rho = (1 - e * e) / (1 + e * np.cos(f))
    v = v + r * (e * np.sin(f) / (1 + e * np.cos(f)))
    if frame == "inertial":
        r, v = _turned(r, f), _turned(v + np.cross([0, 0, 1], r), f)
    return np.hstack([rho * r, np.sqrt(1 - e * e) / rho * v])


def _turned(vectors: np.ndarray, angles: np.ndarray) -> np.ndarray:
    x, y, z = np.hsplit(vectors, 3)
    cos, sin = np.cos(angles), np.sin(angles)
    return np.hstack([cos * x - sin * y, sin * x + cos * y, z])
