"""The criterion of a general model, in the cheapest arithmetic that is accurate enough."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from fractions import Fraction
from typing import Any

import numpy as np
from flint import arb
from numpy.typing import NDArray

from pyvarcomp.design import Floats
from pyvarcomp.errors import UnsupportedModelError
from pyvarcomp.exact.covariance import pivoted_factor
from pyvarcomp.exact.statistics import Statistics
from pyvarcomp.exact.whitening import Basis
from pyvarcomp.numerics.precision import ROUNDOFF, precision
from pyvarcomp.provers.cells.arithmetic import ARITHMETICS, DOUBLE_DOUBLES, DOUBLES, Arithmetic
from pyvarcomp.provers.cells.factor import (
    DOWN,
    HUGE,
    TINY,
    UNSHIFTED,
    UP,
    Factored,
    Points,
    factorise,
    rounding_level,
)
from pyvarcomp.provers.cells.layout import Layout
from pyvarcomp.provers.proof import (
    NEVER,
    QUICK_WORK,
    Covariances,
    Deadline,
    Evaluation,
    OutOfTimeError,
    criterion_constant,
)

MAX_ENTRIES = 60_000_000  # in one factorisation: about 2 GB with its temporaries
_BATCH_ENTRIES = 600_000  # few enough to stay in the cache, and enough to repay the calls
_BATCH_WORK = 2e8  # nanoseconds between looks at the deadline
_SLOWEST_POINT = 4e9  # nanoseconds; no decimals are tried that would take longer
_POINT_WIDTH = 5e-8
_ROUGH_NOISE = 1e-5  # the estimate is a worst case; real errors are a thousand times smaller
_HURRIED_WIDTH, _HURRIED_NOISE = 1e-4, 1e-2  # what must do for a large model after the deadline

# Given the rows just computed and their results: which of them need a better arithmetic?
Doubt = Callable[[NDArray, Factored], NDArray]


class Surface:
    """Values are *reduced*: those of the whitened problem, less `constant`."""

    def __init__(self, statistics: Statistics, deadline: Deadline = NEVER) -> None:
        self.statistics, self.model = statistics, statistics.model
        self.basis = Basis(statistics)
        self.layout = layout = Layout(self.basis.whitened(statistics))
        if (entries := layout.entries) > MAX_ENTRIES:
            raise UnsupportedModelError(
                f"the crossed factors are too large: one evaluation needs {entries:,} matrix "
                f"entries, and the limit is {MAX_ENTRIES:,}"
            )
        self.arithmetics = [
            (arithmetic, rounding_level(layout, arithmetic))
            for arithmetic in ARITHMETICS
            if arithmetic in (DOUBLES, DOUBLE_DOUBLES)
            or arithmetic.cost * layout.work < _SLOWEST_POINT
        ]
        # What doubles cost even a well-conditioned point. It is a worst case, far above the truth.
        self.least_noise = self.arithmetics[0][1] * (self.model.nu + layout.columns)
        self.deadline = deadline
        self._evaluations: dict[str, Evaluation | None] = {}
        with precision(128):
            scales = self.basis.data_numerators.diagonal()
            *fixed, response = (2 * (arb(s) / self.basis.data_denominator).log() for s in scales)
            self.constant = criterion_constant(self.model.nu, statistics.log_weights)
            self.constant -= self.model.nu * response + self.model.reml * sum(fixed)

    @contextmanager
    def watching(self, deadline: Deadline) -> Iterator[None]:
        before, self.deadline = self.deadline, deadline
        try:
            yield
        finally:
            self.deadline = before

    def factorise(self, points: Points, shift: Any, doubt: Doubt) -> Factored:
        """Each arithmetic in turn, on the points that the one before left in doubt."""
        shifts, doubted = np.broadcast_to(shift, len(points)), np.arange(len(points))
        result = latest = self._in_batches(points, shifts, *self.arithmetics[0])
        for better in [*self.arithmetics[1:], None]:
            with np.errstate(all="ignore"):
                doubted = doubted[doubt(doubted, latest)]
            if better is None or not len(doubted):
                break
            result[doubted] = latest = self._in_batches(points[doubted], shifts[doubted], *better)
        return result

    def _in_batches(
        self, points: Points, shifts: NDArray, arithmetic: Arithmetic, level: float
    ) -> Factored:
        work, parts = arithmetic.cost * self.layout.work, []
        size = max(1, min(_BATCH_ENTRIES // self.layout.entries, int(_BATCH_WORK / work)))
        for start in range(0, len(points), size):
            batch = slice(start, start + size)
            self.deadline.check(work * len(shifts[batch]))
            parts.append(factorise(self.layout, points[batch], arithmetic, level, shifts[batch]))
        return parts[0] if len(parts) == 1 else Factored.joined(parts)

    def rough(self, factored: Factored) -> Floats:
        """The criterion with no account of rounding; inf where it failed."""
        values = factored.log_determinant + self.model.nu * np.log(factored.residual)
        return np.where(np.isfinite(values), values, np.inf)

    def at_roots(self, roots: list[Floats]) -> Floats:
        """The rough criterion at each whitened Γ = ΛΛ′. Each Λ is points × width × width."""
        scales, mixing = np.ones((len(roots[0]), len(self.layout.families))), {}
        for term, root in enumerate(roots):
            if root.shape[1] == 1:
                scales[:, self.layout.of_term[term][0]] = np.maximum(root[:, 0, 0] ** 2, TINY)
            else:
                mixing[term] = root
        is_hurried = self.deadline.passed and self.layout.work > QUICK_WORK / 1000
        noise = max(_HURRIED_NOISE if is_hurried else _ROUGH_NOISE, 1000 * self.least_noise)
        points = Points(scales, mixing)
        return self.rough(
            self.factorise(points, UNSHIFTED, lambda _, found: ~(found.noise < noise))
        )

    def evaluate(self, covariances: Covariances) -> Evaluation | None:
        """An enclosure at one Γ. The deadline can widen it, but never withholds it."""
        if (key := str([gamma.entries() for gamma in covariances])) not in self._evaluations:
            point = self._point(covariances)
            self._evaluations[key] = None if point is None else self._evaluated(point)
        return self._evaluations[key]

    def _evaluated(self, point: Points) -> Evaluation | None:
        """Shifted down, the pivots bound D and r² from below; shifted up, from above."""
        factored = self._shifted_each_way(point)
        if not np.isfinite(factored.log_determinant).all():
            return None
        below, above = factored[0], factored[1]
        with precision(128):
            residual = arb(float(below.residual)).union(float(above.residual)) * arb(
                1, 8 * ROUNDOFF
            )
            determinant = arb(float(below.log_determinant)).union(float(above.log_determinant))
            criterion = determinant + self.model.nu * residual.log() + self.constant
            return self._with_estimates(criterion, residual, factored)

    def _shifted_each_way(self, point: Points) -> Factored:
        """Down and up, in the first arithmetic that is accurate enough for the time."""
        points, shifts = point[[0, 0]], np.array([DOWN, UP])
        with self.watching(NEVER):
            factored = self._in_batches(points, shifts, *self.arithmetics[0])
        for better in self.arithmetics[1:]:
            if (width := self._width(factored)) < _POINT_WIDTH:
                break
            deadline = self.deadline.with_grace(QUICK_WORK) if width < _HURRIED_WIDTH else NEVER
            try:
                with self.watching(deadline):
                    factored = self._in_batches(points, shifts, *better)
            except OutOfTimeError:
                break
        return factored

    def _width(self, factored: Factored) -> float:
        """How far the two shifts part the criterion, and the pivots behind the estimates."""
        with np.errstate(all="ignore"):
            low, high = self.rough(factored)
            pivots = np.diagonal(factored.data_factor, axis1=1, axis2=2)
            width = high - low + np.abs(np.log(pivots[1] / pivots[0])).sum()
        return float(width) if low < np.inf else np.inf

    def original(self, whitened: Covariances) -> Covariances:
        pairs = zip(self.basis.terms, whitened, strict=True)
        return [basis * gamma * basis.transpose() for basis, gamma in pairs]

    def whitened(self, covariances: Covariances) -> Covariances:
        inverses = (basis.inv() for basis in self.basis.terms)
        return [m * gamma * m.transpose() for m, gamma in zip(inverses, covariances, strict=True)]

    def _point(self, covariances: Covariances) -> Points | None:
        """Each whitened Γ as L·diag(d)·L′, exactly; None if a d is beyond the range covered."""
        scales, mixing = np.empty((1, len(self.layout.families)), object), {}
        for term, gamma in enumerate(self.whitened(covariances)):
            matrix, diagonal = pivoted_factor(gamma)
            if max(diagonal) > HUGE:
                return None
            scales[0, self.layout.of_term[term]] = [max(d, Fraction(TINY)) for d in diagonal]
            if len(diagonal) > 1:
                mixing[term] = np.array([matrix], object)
        return Points(scales, mixing, for_estimates=True)

    def _with_estimates(self, criterion: arb, residual: arb, factored: Factored) -> Evaluation:
        """In the user's columns. But for its last column, R⁻¹ is a square root of (X′V⁻¹X)⁻¹.

        The two shifts err in opposite ways, so their mean is taken.
        """
        halves = factored.data_solution.reshape(4, -1).T.tolist()
        solution = [sum(parts, arb(0)) / 2 for parts in halves]
        numerators, denominator = self.basis.data_numerators, self.basis.data_denominator
        combined, row_scales, scaled = [], [], np.zeros(numerators.shape)
        for row, target in zip(numerators, scaled, strict=True):
            filled = np.flatnonzero(row)
            combined.append(sum(solution[j] * row[j] for j in filled.tolist()) / denominator)
            # Each row gets a scale of its own, so that no double overflows.
            filled = filled[filled < len(row) - 1]
            row_scales.append(max(map(abs, row[filled]), default=1))
            target[filled] = row[filled] / row_scales[-1]
        *effects, unit = combined
        root = (
            scaled[:-1, :-1] @ np.linalg.inv(np.triu(factored.data_factor.mean(axis=0)))[:-1, :-1]
        )
        squares = zip((root * root).sum(axis=1).tolist(), row_scales, strict=False)
        return Evaluation(
            criterion,
            residual / unit**2,
            fixed_effects=[-effect / unit for effect in effects],
            fixed_variances=[square * (arb(scale) / denominator) ** 2 for square, scale in squares],
        )
