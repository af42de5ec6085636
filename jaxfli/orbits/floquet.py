"""Floquet multipliers and eigenvectors of a product of matrices, without forming the product.

Rounding hides every eigenvalue of a long product that is 1e-16 of its largest. The periodic Schur
form (Bojanczyk, Golub & Van Dooren 1992) keeps the factors apart:

    A_k Q_k = Q_(k+1) R_k,    with Q_K = Q_0 orthogonal and each R_k block triangular,

so the multipliers are those of the products of the diagonal blocks. It is reached here by
orthogonal iteration round the orbit, which leaves multipliers of like modulus together in a block.
"""

from collections.abc import Iterator
from functools import cached_property, reduce
from itertools import pairwise

import numpy as np

# Multiplying out a segment with this condition number costs its smallest multiplier four digits.
_WORST_CONDITION = 1e4
# Blocks are split where their coupling is below `_DECOUPLED` after a third of the sweeps. It falls
# geometrically, so after all of them it is below rounding.
_SWEEPS, _DECOUPLED = 24, 1e-5


class Floquet:
    """The linearized motion round a closed orbit.

    Args:
        transitions: `(P, n, n)`: the derivative of each of the orbit's points by the one before it,
            starting with that of the second by the first.
        frames: `(P, n, n)`: at each point, the displacements of the coordinates that the rows and
            columns of `transitions` stand for. They should be about equally significant.
        velocities: `(P, n)` at those points, for an autonomous flow. That direction has the
            multiplier 1, which forms a Jordan block with that of a conserved energy, and an error
            `e` would split the pair by `sqrt(e)`. So it is projected out of every segment first.

    Attributes:
        multipliers: Largest modulus first.
        log_moduli: The logarithms of their moduli, which do not overflow.
    """

    def __init__(
        self, transitions: np.ndarray, frames: np.ndarray, velocities: np.ndarray | None = None
    ) -> None:
        self._pieces, self._frames, self._velocities = transitions, frames, velocities
        starts, self._segments = _segments(self._pieces)
        if velocities is None:
            values = _PeriodicSchur(self._segments).eigenvalues
        else:
            across = np.linalg.qr(velocities[starts, :, None], "complete")[0][..., 1:]
            reduced = np.roll(across, -1, axis=0).mT @ self._segments @ across
            values = np.vstack([_PeriodicSchur(reduced).eigenvalues, [1, 0]])
        order = np.lexsort((-values[:, 0].imag, -_logarithms(values).real))
        self._logarithms = _logarithms(values[order])
        self.log_moduli = self._logarithms.real
        mantissas, exponents = values[order, 0], values[order, 1].real.astype(int)
        self.multipliers = np.empty(len(order), complex)
        with np.errstate(over="ignore"):
            self.multipliers.real = np.ldexp(mantissas.real, exponents)
            self.multipliers.imag = np.ldexp(mantissas.imag, exponents)

    @classmethod
    def scaled(
        cls, transitions: np.ndarray, scales: np.ndarray, velocities: np.ndarray | None = None
    ) -> "Floquet":
        """From arguments in the coordinates themselves, whose typical sizes are `scales`."""
        frames = np.broadcast_to(np.diag(scales), transitions.shape)
        velocities = None if velocities is None else velocities / scales
        return cls(transitions * scales / scales[:, None], frames, velocities)

    def beside(self, transitions: np.ndarray, order: np.ndarray) -> "Floquet":
        """With further coordinates, which move independently by these matrices and are as large as
        the first. `order` then sorts all coordinates."""
        own, extra = self._pieces.shape[-1], transitions.shape[-1]
        pieces, frames = (
            np.pad(part, [(0, 0), (0, extra), (0, extra)]) for part in (self._pieces, self._frames)
        )
        pieces[:, own:, own:], frames[:, own:, own:] = transitions, self.scales[0] * np.eye(extra)
        flows = None if self._velocities is None else np.pad(self._velocities, [(0, 0), (0, extra)])
        return Floquet(pieces, frames[:, order], flows)

    @property
    def scales(self) -> np.ndarray:
        """The typical sizes of the coordinates, as the first frame has them."""
        return np.abs(self._frames[0]).max(axis=1)

    @property
    def monodromy(self) -> np.ndarray:
        with np.errstate(over="ignore", invalid="ignore"):
            product = reduce(np.matmul, self._segments[::-1])
            return self._frames[0] @ product @ np.linalg.inv(self._frames[0])

    @cached_property
    def eigenvectors(self) -> np.ndarray:
        """`(P, n, n)`: at each point, a unit column for each multiplier."""
        return _unit_columns(self._frames @ self._carried(self._pieces))

    @cached_property
    def left_eigenvectors(self) -> np.ndarray:
        """The same for the transposes. Each is normal to the other multipliers' eigenvectors."""
        backwards = self._carried(self._pieces[::-1].mT)
        return _unit_columns(np.linalg.solve(self._frames.mT, np.roll(backwards[::-1], 1, axis=0)))

    def _carried(self, pieces: np.ndarray) -> np.ndarray:
        """Eigenvectors at the start of each segment, carried through the pieces of that segment."""
        starts, segments = _segments(pieces)
        schur = _PeriodicSchur(segments)
        found, order = dict(enumerate(_logarithms(schur.eigenvalues))), []
        for wanted in self._logarithms:
            order.append(min(found, key=lambda index: abs(found[index] - wanted)))
            del found[order[-1]]
        at_starts = dict(zip(starts, schur.eigenvectors()[..., order], strict=True))
        vectors = np.empty(pieces.shape, complex)
        for i in range(len(pieces)):
            vectors[i] = at_starts[i] if i in at_starts else pieces[i - 1] @ vectors[i - 1]
        return vectors


def _segments(pieces: np.ndarray) -> tuple[list[int], np.ndarray]:
    """Where runs of pieces start, and their products. Runs are halved until well conditioned."""
    levels = [pieces]
    with np.errstate(over="ignore", invalid="ignore"):
        while len(last := levels[-1]) > 1:
            odd = last[len(last) // 2 * 2 :]
            levels.append(np.concatenate([last[1::2] @ last[:-1:2], odd]))

    def runs(level: int, index: int) -> Iterator[tuple[int, np.ndarray]]:
        for product in levels[level][index : index + 1]:
            if not level or (
                np.isfinite(product).all() and np.linalg.cond(product) < _WORST_CONDITION
            ):
                yield index << level, product
            else:
                yield from runs(level - 1, 2 * index)
                yield from runs(level - 1, 2 * index + 1)

    starts, products = zip(*runs(len(levels) - 1, 0), strict=True)
    return list(starts), np.array(products)


class _PeriodicSchur:
    """`eigenvalues` has a row `(m, e)` for each eigenvalue `m 2^e`."""

    def __init__(self, factors: np.ndarray) -> None:
        size = factors.shape[-1]
        # A generic start, so that the iteration sorts the blocks by modulus.
        basis = np.linalg.qr(np.random.default_rng(0).normal(size=(size, size)))[0]
        self.bases, self.triangles = np.empty((2, *factors.shape))
        edges = set(range(size + 1))
        for sweep in range(1, _SWEEPS + 1):
            for k, factor in enumerate(factors):
                self.bases[k] = basis
                basis, self.triangles[k] = np.linalg.qr(factor @ basis)
            self.turn = self.bases[0].T @ basis
            if 3 * sweep >= _SWEEPS:
                edges = {j for j in edges if np.all(np.abs(self.turn[j:, :j]) < _DECOUPLED)}

        self.eigenvalues = np.empty((size, 2), complex)
        self.block_vectors = np.zeros((size, size), complex)
        self.in_block = np.zeros((size, size), bool)
        for low, high in pairwise(sorted(edges)):
            own, product, exponent = slice(low, high), np.eye(high - low), 0
            for factor in (*self.triangles, self.turn):
                product = factor[own, own] @ product
                shift = int(np.frexp(np.abs(product).max())[1])
                product, exponent = np.ldexp(product, -shift), exponent + shift
            self.eigenvalues[own, 0], self.block_vectors[own, own] = np.linalg.eig(product)
            self.eigenvalues[own, 1], self.in_block[own, own] = exponent, True

    def eigenvectors(self) -> np.ndarray:
        """At the start of each factor. In the Schur bases they attract going backwards, as
        covariant Lyapunov vectors do (Ginelli et al. 2007)."""
        size = len(self.turn)
        # A multiplier of exactly 0 is taken as one too small to matter.
        triangles = self.triangles + np.eye(size) * (self.triangles == 0) * np.finfo(float).eps ** 2
        turn = np.where(self.in_block, self.turn, 0)
        vectors, current = np.empty(triangles.shape, complex), self.block_vectors
        for _ in range(_SWEEPS):
            current = turn.T @ current
            for k in reversed(range(len(triangles))):
                vectors[k] = current = _unit_columns(np.linalg.solve(triangles[k], current))
            # Within its block a vector is known, and going backwards would spoil it.
            share = np.sum(self.block_vectors.conj() * current, axis=0)
            current = np.where(
                self.in_block, self.block_vectors, current / np.where(share, share, 1)
            )
        return self.bases @ vectors


def _logarithms(eigenvalues: np.ndarray) -> np.ndarray:
    mantissas, exponents = eigenvalues.T
    return np.log(np.where(mantissas, mantissas, np.finfo(float).tiny)) + np.log(2) * exponents


def _unit_columns(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-2, keepdims=True)
