"""Connections by another method: manifolds grown from eigenvectors, without jaxfli."""

import mpmath
import numpy as np
from scipy.spatial import KDTree
from truth import solve, three_body_field


def crossings(first, second):
    """Where segments meet. Each is `(n, 2 ends, columns)`, and the first two columns are the plane.

    Gives the rows of both, interpolated to there.
    """
    (a, da), (b, db) = ((s[:, 0], s[:, 1] - s[:, 0]) for s in (first, second))

    def cross(u, v):
        return u[..., 0] * v[..., 1] - u[..., 1] * v[..., 0]

    longest = max(np.linalg.norm(d[:, :2], axis=1).max() for d in (da, db))
    near = KDTree(a[:, :2]).sparse_distance_matrix(
        KDTree(b[:, :2]), 2 * longest, output_type="ndarray"
    )
    a, da, b, db = a[near["i"]], da[near["i"]], b[near["j"]], db[near["j"]]
    s, t = cross(b - a, db) / cross(da, db), cross(b - a, da) / cross(da, db)
    meet = (s >= 0) & (s < 1) & (t >= 0) & (t < 1)
    return (a + s[:, None] * da)[meet], (b + t[:, None] * db)[meet]


def segments(curve, box, longest):
    """The short pieces of a sampled curve that start in `box`, a pair of (low, high)."""
    pieces = np.stack([curve[:-1], curve[1:]], axis=1)
    low, high = np.transpose(box)
    inside = np.all((curve[:-1, :2] > low - longest) & (curve[:-1, :2] < high + longest), axis=1)
    return pieces[inside & (np.linalg.norm(np.diff(curve[:, :2], axis=0), axis=1) < longest)]


def standard_map_manifold(k, sign, iterates, box):
    """Segments of a manifold of (0, 0), with the iterates since they were within 0.2 of it."""
    values, vectors = np.linalg.eig([[1 + k, 1], [k, 1]])
    vector = vectors[:, np.argmax(values.real**sign)].real
    pieces = []
    for side in (1, -1):
        theta, p = np.outer(side * vector, 1e-7 * values.real.max() ** np.linspace(0, 1, 1000))
        age = np.zeros_like(p)
        while age.min() <= iterates:
            if sign > 0:
                p = p + k * np.sin(theta)
                theta = theta + p
            else:
                theta = theta - p
                p = p - k * np.sin(theta)
            age += (age > 0) | (np.hypot(theta, p) > 0.2)
            pieces.append(segments(np.stack([theta % (2 * np.pi), p, age], axis=1), box, 0.02))
    return np.concatenate(pieces)


def standard_map_crossing(k, theta, sign):
    """The `p` at which the unstable (`sign` 1) or stable manifold of (0, 0) first has this angle,
    on its branch above p = 0. A point 1e-25 along the eigenvector is iterated in 70 digits."""
    with mpmath.workdps(70):
        k, theta = mpmath.mpf(k), mpmath.mpf(theta) - (sign < 0) * 2 * mpmath.pi
        growth = 1 + k / 2 + mpmath.sqrt(k + k * k / 4)

        def grown(size, iterates):
            angle, p = sign * size, sign * size * (1 - growth**-sign)
            for _ in range(iterates):
                if sign > 0:
                    angle += (p := p + k * mpmath.sin(angle))
                else:
                    p -= k * mpmath.sin(angle := angle - p)
            return angle, p

        tiny = mpmath.mpf("1e-25")
        count = next(n for n in range(1000) if sign * grown(tiny, n)[0] > sign * theta)
        share = mpmath.findroot(
            lambda share: grown(share * tiny, count)[0] - theta, (1 / growth, 1), "anderson"
        )
        return grown(share * tiny, count)[1]


def tube_section(mu, orbit, sign, radius, time, box, count=4000):
    """Segments `(x, vx, t)` of a tube's upward cuts through y = 0, where `t <= time` counts from
    when it is about `radius` from the orbit. `sign` is 1 for the unstable tube."""
    field, state = three_body_field(mu), orbit.state
    nudged = [
        solve(field, state + h, orbit.period).y[:, -1] for h in 1e-7 * np.r_[np.eye(4), -np.eye(4)]
    ]
    values, vectors = np.linalg.eig(np.subtract(nudged[:4], nudged[4:]).T / 2e-7)
    best = np.argmax(np.abs(values) ** sign)
    offsets = 1e-7 * np.abs(values).max() ** np.linspace(0, 1, count)
    # Of the two halves of the tube, the one that heads for the secondary.
    vector = vectors[:, best].real * np.sign(vectors[0, best].real * (1 - mu - state[0]))
    z = np.vstack([state[:, None] + np.outer(vector, offsets), np.zeros(count)])
    samples, left = orbit.points[::32], np.full(count, np.inf)
    cuts = [[] for _ in range(count)]

    def rate(z):
        """In a time that slows near the secondary."""
        x, y, vx, vy, _ = z
        r1, r2 = (x + mu) ** 2 + y * y, (x - 1 + mu) ** 2 + y * y
        a, b = (1 - mu) / (r1 * np.sqrt(r1)), mu / (r2 * np.sqrt(r2))
        ax, ay = 2 * vy + x - a * (x + mu) - b * (x - 1 + mu), -2 * vx + y - (a + b) * y
        return np.stack([sign * vx, sign * vy, sign * ax, sign * ay, 1 + 0 * x]) / np.sqrt(1 + b)

    def step(z, h, rate):
        k1 = rate(z)
        k2 = rate(z + h / 2 * k1)
        k3 = rate(z + h / 2 * k2)
        return z + h / 6 * (k1 + 2 * k2 + 2 * k3 + rate(z + h * k3))

    for number in range(3500):
        after = step(z, 0.02, rate)
        hit = np.flatnonzero((sign * z[1] < 0) & (sign * after[1] >= 0) & (z[4] < left + time))
        landed = step(z[:, hit], -z[1, hit], lambda z: (own := rate(z)) / own[1])
        for index, cut in zip(hit, landed.T, strict=True):
            cuts[index].append([cut[0], cut[2], max(cut[4] - left[index], 0)])
        z = after
        if number % 5 == 0 and len(near := np.flatnonzero(np.isinf(left))):
            gaps = np.linalg.norm(z[:4, near].T[:, None] - samples, axis=-1).min(axis=1)
            left[near[gaps > radius]] = z[4, near[gaps > radius]]
        if np.all(z[4] > left + time):
            break
    curves = ([own[n] if n < len(own) else [np.nan] * 3 for own in cuts] for n in range(12))
    return np.concatenate([segments(np.array(curve), box, 3e-3) for curve in curves])
