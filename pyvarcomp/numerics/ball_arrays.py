"""Arrays of balls in doubles, at the speed of BLAS.

Each operation returns balls that hold the exact result for every choice of points in its operands.
A plain number or array is taken as exact. An overflow gives a NaN or infinite radius, which proves
nothing. The functions below also take plain arrays, so one formula serves a search and a proof.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from flint import arb, arb_mat
from numpy.typing import NDArray

from pyvarcomp.numerics.precision import ROUNDOFF, precision

BITS = 64  # of Arb, where it stands in for doubles
_UNDERFLOW = 2.0**-500  # covers every underflow, and its square is still a normal number
_OWN_ROUNDING = 1 + 2.0**-48  # covers the few operations that compute a radius

Array = Any  # Balls, or a plain array


class Balls:
    """mid ± rad, entry by entry.

    >>> third = Balls.exact(1.0) / 3.0
    >>> bool(third.lower < 1 / 3 < third.upper)
    True
    """

    __array_ufunc__ = None
    __slots__ = ("mid", "rad")

    def __init__(self, mid: Any, rad: Any) -> None:
        self.mid, self.rad = mid, rad

    @staticmethod
    def exact(values: Array) -> "Balls":
        if isinstance(values, Balls):
            return values
        mid = np.asarray(values, float)
        return Balls(mid, np.zeros(mid.shape))

    @staticmethod
    def rounded(mid: Any, rad: Any = 0.0) -> "Balls":
        """Around a midpoint that was rounded to nearest, once."""
        return Balls(mid, (rad + ROUNDOFF * np.abs(mid)) * _OWN_ROUNDING + _UNDERFLOW)

    @staticmethod
    def of_arb(ball: arb) -> "Balls":
        with precision(BITS):
            mid = float(ball.mid())
            return Balls.rounded(np.float64(mid), float(abs(ball - mid).upper()))

    @property
    def shape(self) -> tuple[int, ...]:
        return np.shape(self.mid)

    @property
    def lower(self) -> Any:
        return np.nextafter(self.mid - self.rad, -np.inf)

    @property
    def upper(self) -> Any:
        return np.nextafter(self.mid + self.rad, np.inf)

    @property
    def size(self) -> "Balls":
        """Exact numbers that are at least the absolute values."""
        return Balls.exact((np.abs(self.mid) + self.rad) * _OWN_ROUNDING)

    def __len__(self) -> int:
        return len(self.mid)

    def __getitem__(self, index: Any) -> "Balls":
        return Balls(self.mid[index], self.rad[index])

    def reshape(self, *shape: int) -> "Balls":
        return Balls(self.mid.reshape(shape), self.rad.reshape(shape))

    def swapaxes(self, first: int, second: int) -> "Balls":
        return Balls(self.mid.swapaxes(first, second), self.rad.swapaxes(first, second))

    def __neg__(self) -> "Balls":
        return Balls(-self.mid, self.rad)

    def __add__(self, other: Array) -> "Balls":
        if isinstance(other, Balls):
            return Balls.rounded(self.mid + other.mid, self.rad + other.rad)
        return Balls.rounded(self.mid + other, self.rad)

    __radd__ = __add__

    def __sub__(self, other: Array) -> "Balls":
        return self + -other

    def __rsub__(self, other: Array) -> "Balls":
        return -self + other

    def __mul__(self, other: Array) -> "Balls":
        if not isinstance(other, Balls):
            return Balls.rounded(self.mid * other, self.rad * np.abs(other))
        rad = np.abs(self.mid) * other.rad + self.rad * (np.abs(other.mid) + other.rad)
        return Balls.rounded(self.mid * other.mid, rad)

    __rmul__ = __mul__

    def __truediv__(self, other: Array) -> "Balls":
        """Only by a ball above 0; any other gives NaN."""
        other = Balls.exact(other)
        mid, least = self.mid / other.mid, other.lower
        spread = self.rad + (np.abs(mid) + _UNDERFLOW) * other.rad
        spread = spread * _OWN_ROUNDING + _UNDERFLOW
        return Balls.rounded(mid, spread / np.where(least > 0, least, np.nan))

    def __rtruediv__(self, other: Array) -> "Balls":
        return Balls.exact(other) / self

    def __matmul__(self, other: Array) -> "Balls":
        """A sum of n products, in any order, errs by at most n·u/(1 − n·u) times their sizes."""
        slip = _slip(self.shape[-1])
        if not isinstance(other, Balls):
            rad = (slip * np.abs(self.mid) + self.rad + _UNDERFLOW) @ np.abs(other)
            return Balls(self.mid @ other, rad * (1 + 2 * slip) + _UNDERFLOW)
        theirs = np.abs(other.mid)
        rad = np.abs(self.mid) @ (slip * theirs + other.rad + _UNDERFLOW)
        rad += self.rad @ (theirs + other.rad)
        return Balls(self.mid @ other.mid, rad * (1 + 2 * slip) + _UNDERFLOW)

    def __rmatmul__(self, other: NDArray) -> "Balls":
        slip = _slip(other.shape[-1])
        rad = np.abs(other) @ (slip * np.abs(self.mid) + self.rad + _UNDERFLOW)
        return Balls(other @ self.mid, rad * (1 + 2 * slip) + _UNDERFLOW)

    def sum(self, axis: Any = None) -> "Balls":
        total = self.mid.sum(axis)
        slip = _slip(np.size(self.mid) // max(1, np.size(total)))
        rad = (self.rad + slip * np.abs(self.mid)).sum(axis)
        return Balls(total, rad * (1 + 2 * slip) + _UNDERFLOW)


def _slip(additions: int) -> float:
    """At least (n + 4)·u/(1 − (n + 4)·u), for any n that fits in memory."""
    return (additions + 8) * ROUNDOFF * 1.01


def middle(values: Array) -> NDArray:
    return values.mid if isinstance(values, Balls) else values


def transposed(values: Array) -> Array:
    return values.swapaxes(-1, -2)


def rearranged(move: Callable[..., NDArray], *arrays: Array) -> Array:
    """Apply a function that only copies entries, or fills in zeros."""
    if not any(isinstance(array, Balls) for array in arrays):
        return move(*arrays)
    balls = [Balls.exact(array) for array in arrays]
    return Balls(move(*(each.mid for each in balls)), move(*(each.rad for each in balls)))


def joined(arrays: Sequence[Array], axis: int = 0) -> Array:
    return rearranged(lambda *parts: np.concatenate(parts, axis), *arrays)


def block_diagonal(blocks: Sequence[Array]) -> Array:
    def placed(*parts: NDArray) -> NDArray:
        rows, columns = (np.cumsum([0, *(part.shape[i] for part in parts)]) for i in (-2, -1))
        whole = np.zeros(
            (*np.broadcast_shapes(*(p.shape[:-2] for p in parts)), rows[-1], columns[-1])
        )
        for i, part in enumerate(parts):
            whole[..., rows[i] : rows[i + 1], columns[i] : columns[i + 1]] = part
        return whole

    return rearranged(placed, *blocks)


def log(values: Balls) -> Balls:
    """Arb takes the midpoint's logarithm, and |log(1 + x)| ≤ |x|/(1 − |x|)."""
    with precision(BITS):
        logs = [arb(mid).log() for mid in values.mid.ravel().tolist()]
        mid = np.reshape([float(each.mid()) for each in logs], values.shape)
        own = np.reshape([float(each.rad()) for each in logs], values.shape)
    moved = (Balls.exact(values.rad) / Balls.exact(values.lower)).upper
    return Balls.rounded(mid, own + moved + 2 * ROUNDOFF * np.abs(mid))


def square_root(value: int) -> Balls:
    with precision(BITS):
        return Balls.of_arb(arb(value).sqrt())


def log_determinant(matrix: Balls) -> Balls:
    with precision(BITS):
        return Balls.of_arb(as_arb_mat(matrix).det().log())


def inverse(matrices: Array) -> Array:
    """For any X, with R = I − XA and ‖R‖∞ < 1:  A⁻¹ − X = RX + R(A⁻¹ − X).

    So column by column, |A⁻¹ − X| is at most max |R||X| / (1 − ‖R‖∞). Rows and columns are first
    scaled by powers of two. A matrix that is not proved invertible gives NaN.
    """
    if matrices.shape[-1] <= 1:
        return 1.0 / matrices
    if not isinstance(matrices, Balls):
        return _rough_inverse(matrices)
    scales = _equilibration(matrices.mid)
    scaled = matrices * scales
    guess = _rough_inverse(scaled.mid)
    residual = (np.eye(guess.shape[-1]) - guess @ scaled).size
    row_sums = residual.sum(-1).upper[..., None]
    first = (residual @ np.abs(guess)).upper
    room = 1.0 - Balls.exact(row_sums.max(axis=-2, keepdims=True))
    largest = (first.max(axis=-2, keepdims=True) / room).upper
    return Balls.rounded(guess, first + row_sums * largest) * scales


def solved(matrix: NDArray, right: Array) -> Balls:
    """matrix⁻¹·right for small matrices, by Arb, so that a poor condition costs no digits."""
    with precision(128):
        found = arb_mat(matrix.tolist()).solve(as_arb_mat(Balls.exact(right)), nonstop=True)
        entries = [Balls.of_arb(entry) for entry in found.entries()]
    return rearranged(lambda *each: np.reshape(each, right.shape), *entries)


def as_arb_mat(matrix: Balls) -> arb_mat:
    entries = map(arb, matrix.mid.ravel().tolist(), matrix.rad.ravel().tolist())
    return arb_mat(*matrix.shape, list(entries))


def is_positive_definite(matrices: Balls) -> bool:
    """Is every symmetric matrix in these balls? Yes if some X′AX has a dominant diagonal."""
    if not np.size(matrices.mid):
        return True
    if matrices.shape[-1] == 1:
        return bool((matrices.lower > 0).all())
    try:
        root = np.linalg.inv(np.linalg.cholesky(matrices.mid))
    except np.linalg.LinAlgError:
        return False
    excess = root @ matrices @ transposed(root) - np.eye(root.shape[-1])
    return bool((excess.size.sum(-1).upper < 1).all())


def spectral_bound(symmetric: Balls) -> float:
    """No eigenvalue of a symmetric matrix exceeds its largest row sum in size."""
    return float(symmetric.size.sum(-1).upper.max(initial=0.0))


def _equilibration(matrices: NDArray) -> NDArray:
    """Products dᵢdⱼ of powers of two that bring the diagonal near 1. Both A and A⁻¹ take them."""
    scales = np.ldexp(1.0, -(np.frexp(np.diagonal(matrices, axis1=-2, axis2=-1))[1] // 2))
    return scales[..., :, None] * scales[..., None, :]


def _rough_inverse(matrices: NDArray) -> NDArray:
    if matrices.shape[-1] == 2:  # LAPACK's overhead for each matrix is ten times this
        a, b, c, d = (matrices[..., i, j] for i in (0, 1) for j in (0, 1))
        return (np.stack([d, -b, -c, a], -1) / (a * d - b * c)[..., None]).reshape(matrices.shape)
    try:
        return np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        return np.full(matrices.shape, np.nan)
