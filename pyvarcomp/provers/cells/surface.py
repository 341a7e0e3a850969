"""The criterion of a general model, in the cheapest arithmetic that is accurate enough."""

from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np
from flint import arb, arb_mat
from numpy.typing import NDArray

from pyvarcomp.design import Floats
from pyvarcomp.errors import UnsupportedModelError
from pyvarcomp.exact.covariance import pivoted_factor
from pyvarcomp.exact.statistics import Statistics
from pyvarcomp.exact.whitening import Basis
from pyvarcomp.precision import precision
from pyvarcomp.provers.cells.arithmetic import ARITHMETICS, ROUNDOFF
from pyvarcomp.provers.cells.factor import HUGE, TINY, Factored, Points, factorise, rounding_level
from pyvarcomp.provers.cells.layout import Layout
from pyvarcomp.provers.proof import Covariances, Deadline, Evaluation, criterion_constant

MAX_ENTRIES = 60_000_000  # in one factorisation: about 2 GB with its temporaries
_BATCH_ENTRIES = 600_000  # few enough to stay in the cache, and enough to repay the calls
_SLOWEST_POINT = 4e9  # nanoseconds; no arithmetic is tried that would take longer
_POINT_WIDTH = 5e-8
_ROUGH_NOISE = 1e-5  # the estimate is a worst case; real errors are a thousand times smaller

# Given the rows just computed and their results: which of them need a better arithmetic?
Doubt = Callable[[NDArray, Factored], NDArray]


class Surface:
    """Values are *reduced*: those of the whitened problem, less `constant`."""

    def __init__(self, statistics: Statistics) -> None:
        self.statistics, self.model = statistics, statistics.model
        if (entries := Layout(statistics).entries) > MAX_ENTRIES:
            raise UnsupportedModelError(
                f"the crossed factors are too large: one evaluation needs {entries:,} matrix "
                f"entries, and the limit is {MAX_ENTRIES:,}"
            )
        self.basis = Basis(statistics)
        self.layout = layout = Layout(self.basis.whitened(statistics))
        self.arithmetics = [
            (arithmetic, rounding_level(layout, arithmetic))
            for arithmetic in ARITHMETICS
            if arithmetic.cost == 1 or arithmetic.cost * layout.work < _SLOWEST_POINT
        ]
        self.deadline: Deadline | None = None
        with precision(128):
            *fixed, response = (
                2 * abs(arb(self.basis.data[i, i])).log() for i in range(len(statistics.data))
            )
            self.constant = criterion_constant(self.model.nu, statistics.log_weights)
            self.constant -= self.model.nu * response + self.model.reml * sum(fixed)

    def factorise(self, points: Points, shift: Any, doubt: Doubt) -> Factored:
        """Each arithmetic in turn, on the points that the one before left in doubt."""
        shifts = np.broadcast_to(shift, len(points))
        batch = max(1, _BATCH_ENTRIES // self.layout.entries)
        rows, result = np.arange(len(points)), None
        for arithmetic, level in self.arithmetics:
            parts = []
            size = max(1, min(batch, int(2e8 / (arithmetic.cost * self.layout.work))))
            for start in range(0, len(rows), size):
                if self.deadline:
                    self.deadline.check()
                some = rows[start : start + size]
                parts.append(factorise(self.layout, points[some], arithmetic, level, shifts[some]))
            latest = parts[0] if len(parts) == 1 else Factored.joined(parts)
            if result is None:
                result = latest
            else:
                result[rows] = latest
            with np.errstate(all="ignore"):
                rows = rows[doubt(rows, latest)]
            if not len(rows):
                break
        assert result is not None
        return result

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
        points = Points(scales, mixing)
        return self.rough(self.factorise(points, 0, lambda _, found: ~(found.noise < _ROUGH_NOISE)))

    def evaluate(self, covariances: Covariances) -> Evaluation | None:
        """Factorise with the shift downward, upward, and not at all, the last for the estimates."""
        if (point := self._point(covariances)) is None:
            return None
        factored = self.factorise(
            point[[0, 0, 0]],
            np.array([-1, 1, 0]),
            lambda rows, found: np.full(len(rows), not self._width(found) < _POINT_WIDTH),
        )
        if not np.isfinite(factored.log_determinant).all():
            return None
        with precision(128):
            low, high, _ = factored.residual.tolist()
            residual = arb(low).union(high) * arb(1, 8 * ROUNDOFF)
            spread = arb(factored.log_determinant[0]).union(factored.log_determinant[1])
            criterion = spread + self.model.nu * residual.log() + self.constant
            return self._with_estimates(criterion, residual, factored[2])

    def _width(self, factored: Factored) -> float:
        """How far the two shifts part the criterion, and the pivots behind the estimates."""
        low, high, _ = self.rough(factored)
        pivots = np.diagonal(factored.data_factor, axis1=1, axis2=2)
        return (
            float(high - low + np.abs(np.log(pivots[1] / pivots[0])).sum())
            if low < np.inf
            else np.inf
        )

    def original(self, whitened: Covariances) -> Covariances:
        pairs = zip(self.basis.terms, whitened, strict=True)
        return [basis * gamma * basis.transpose() for basis, gamma in pairs]

    def whitened(self, covariances: Covariances) -> Covariances:
        inverses = (basis.inv() for basis in self.basis.terms)
        return [m * gamma * m.transpose() for m, gamma in zip(inverses, covariances, strict=True)]

    def _point(self, covariances: Covariances) -> Points | None:
        scales, mixing = np.empty((1, len(self.layout.families)), object), {}
        for term, gamma in enumerate(self.whitened(covariances)):
            matrix, diagonal = pivoted_factor(gamma)
            if max(diagonal) > HUGE:
                return None
            scales[0, self.layout.of_term[term]] = [max(d, Fraction(TINY)) for d in diagonal]
            if len(diagonal) > 1:
                mixing[term] = np.array([matrix], object)
        return Points(scales, mixing)

    def _with_estimates(self, criterion: arb, residual: arb, factored: Factored) -> Evaluation:
        """But for its last column, R⁻¹ is a square root of (X′V⁻¹X)⁻¹."""
        basis = arb_mat(self.basis.data)
        *effects, unit = (
            basis * arb_mat(factored.data_solution.T.tolist()) * arb_mat(2, 1, [1, 1])
        ).entries()
        root = basis * arb_mat(np.linalg.inv(np.triu(factored.data_factor)).tolist())
        return Evaluation(
            criterion,
            residual / unit**2,
            fixed_effects=[-effect / unit for effect in effects],
            fixed_variances=[sum(x * x for x in row[:-1]) for row in root.tolist()[:-1]],
        )
