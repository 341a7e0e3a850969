"""The strata and the separable bound: their inner steps, and their covers around a wrong point.

A cover that is centred on a wrong point must keep every better point in some box. So each trial
follows the boxes that hold the best point of a dense search, which must never run out.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import pyvarcomp
from pyvarcomp.design import Design, Floats
from pyvarcomp.exact.accumulate import statistics_of
from pyvarcomp.numerics.precision import as_doubles
from pyvarcomp.provers.cells.degeneracy import Degeneracy
from pyvarcomp.provers.cells.surface import Surface
from pyvarcomp.provers.general.by_boxes import Separable
from pyvarcomp.provers.proof import NEVER
from pyvarcomp.provers.scoring import score
from pyvarcomp.provers.separable import branch as separable
from pyvarcomp.provers.separable.tuning import Tuning
from pyvarcomp.provers.strata import branch as strata
from pyvarcomp.provers.strata.balanced import as_balanced
from pyvarcomp.provers.strata.bound import Bound
from pyvarcomp.provers.strata.criterion import Criterion
from pyvarcomp.provers.strata.relaxation import Relaxed
from pyvarcomp.sources.formula import design_from_formula
from soak.models import Case
from soak.trial import Outcome, outcome_of
from soak.wide.inequalities import Comparison, broken
from soak.wide.reference import DenseFloats
from soak.wide.scalar_models import random_case

COUNTED = ("steps only", "wrong modes", "wrong points", "inequalities")
_STARTS, _STEPS, _POINTS = 2, 8, 2
_APART = 1e-4  # in the criterion, between a wrong point and the best


def run_trial(seed: int, time_limit: float) -> Outcome:
    case = random_case(seed)
    with outcome_of(seed, case) as outcome, np.errstate(all="ignore"):
        examine(case, outcome, time_limit)
    return outcome


def examine(case: Case, outcome: Outcome, time_limit: float) -> None:
    """Whole proofs are slow, so only some trials make one."""
    model = {"reml": case.reml, "weights": case.weights}
    design = design_from_formula(case.formula, case.table, **model)
    is_balanced = case.structure.startswith("balanced")
    trial = _Trial(design, case.seed, outcome)
    outcome.status = "steps only"
    if case.seed % (2 if is_balanced else 10) == 0:
        certificate = pyvarcomp.certify(case.formula, case.table, **model, time_limit=time_limit)
        outcome.status = certificate.status
        trial.check(certificate)
    comparisons = list(trial.strata() if is_balanced else trial.separable())
    outcome.counts["inequalities"] += len(comparisons)
    outcome.faults += broken(comparisons)


class _BlindStrata(strata.Branching):
    def _look_for_better(self, relaxed: Relaxed) -> None:
        pass


class _Trial:
    """Ratios are whitened."""

    def __init__(self, design: Design, seed: int, outcome: Outcome) -> None:
        self.outcome, self.rng = outcome, np.random.default_rng(seed)
        self.surface = Surface(statistics_of(design))
        bases = [as_doubles(basis) for basis in self.surface.basis.terms]
        self.dense, self.units = DenseFloats(design, bases), np.ravel(bases) ** 2
        found = sorted(map(np.ravel, self.dense.local_minima(self.rng, _STARTS)), key=self.at)
        self.best, self.worst = found[0], found[-1]

    def parts(self, ratios: Floats) -> tuple[float, float]:
        return self.dense.parts(ratios[:, None, None])

    def at(self, ratios: Floats) -> float:
        return self.dense.criterion(ratios[:, None, None])

    def check(self, certificate: pyvarcomp.Certificate) -> None:
        if not (verification := pyvarcomp.verify(certificate)):
            self.outcome.faults.append(f"verifier: {verification.reason}")
        if certificate.optimum:
            gain = self.at(np.square(certificate.optimum.theta) / self.units) - self.at(self.best)
            if gain > certificate.criterion.upper - certificate.criterion.lower + 2e-6:
                self.outcome.faults.append(f"a search finds {gain!r} below the optimum")

    def _wrong(self, settle: Callable[[Floats], Floats]) -> Floats | None:
        """The worst mode that a descent settles on, or failing that a point beside the best."""
        size = len(self.best)
        starts = (
            self.worst,
            np.zeros(size),
            np.full(size, 1e3),
            1e3 * self.rng.integers(2, size=size),
        )
        ends = [end for end in map(settle, starts) if (end < 1e9).all()]
        self.best, *_, settled = sorted([self.best, self.best, *ends], key=self.at)
        beside = (self.best + 0.02) * self.rng.lognormal(0, 0.1, len(self.best))
        for kind, ratios in (("wrong modes", settled), ("wrong points", beside)):
            if self.at(ratios) > self.at(self.best) + _APART:
                self.outcome.counts[kind] += 1
                return ratios
        return None

    def _anywhere(self) -> Floats:
        size, spread = len(self.best), self.rng.choice([0.02, 0.5, 3])
        return (self.best + 0.01) * self.rng.lognormal(0, spread, size)

    def strata(self) -> Iterator[Comparison]:
        if not (balanced := as_balanced(self.surface.statistics, NEVER)):
            self.outcome.faults.append("a balanced design is not recognised")
            return
        criterion = Criterion(balanced.anova.strata)
        bound, columns = Bound(criterion), np.array(list(map(float, criterion.column_units[1:])))
        if (hosts := bound.hosts()) is None:
            return

        def variances(ratios: Floats) -> Floats:
            relative = np.append(1, ratios * self.units * columns)
            return (
                relative * (criterion.squares / (criterion.matrix @ relative)).sum() / criterion.nu
            )

        def settle(ratios: Floats) -> Floats:
            end = criterion.descend(variances(ratios))
            return end[1:] / end[0] / self.units / columns

        if (wrong := self._wrong(settle)) is None:
            return
        cover, best = _BlindStrata(bound, hosts, variances(wrong)), variances(self.best)
        point, shift = criterion.matrix @ best, criterion.rough(best) - self.at(self.best)
        for _ in range(_STEPS // 2):
            cover.advance()
            cover.boxes = [box for box in cover.boxes if _holds(*box, point)]
            if not cover.boxes:
                self.outcome.faults.append("the strata rule out a better point")
                return
        for step in [step for step in cover.steps if step]:
            for ratios in (self._anywhere() for _ in range(_POINTS)):
                value, sigma = self.at(ratios) + shift, variances(ratios)
                yield "the sum over strata", float(abs(criterion.rough(sigma) - value)), 0.0
                yield from self._on_a_box(bound, hosts, step["multipliers"], sigma, value)

    def _on_a_box(
        self, bound: Bound, hosts: list[int], multipliers: list[float], sigma: Floats, value: float
    ) -> Iterator[Comparison]:
        point = bound.criterion.matrix @ sigma
        yield "the first box", (bound.first_low(hosts, value + 1e-5) / point).max(), 1.0
        reach = np.exp(self.rng.exponential(self.rng.choice([0.01, 1]), (2, 1, len(point))))
        (low,), (high,) = bound.implied(point / reach[0], point * reach[1])
        yield "the implied ends", max((low / point).max(), (point / high).max()), 1.0
        intervals = enumerate(zip(multipliers, low.tolist(), high.tolist(), strict=True))
        yield "the multipliers", float(sum(bound.least(k, *each) for k, each in intervals)), value

    def separable(self) -> Iterator[Comparison]:
        degeneracy = Degeneracy(self.surface)
        degeneracy.settle()
        prover = Separable(degeneracy, lambda *_: None)
        if degeneracy.relations or not prover.is_possible:
            return
        honest = prover.begun(list(np.sqrt(self.best)), None)
        gram = honest.gram
        if (wrong := self._wrong(partial(score, gram.rough, gram.derivatives))) is None:
            return
        cover = separable.Branching(gram, honest.null_vectors, wrong, None)
        spread, residual = self.parts(self.best)
        own = gram.solve(self.best).residual
        shift = gram.rough(self.best) - gram.model.nu * np.log(own) - spread
        for _ in range(_STEPS):
            try:
                tuning = cover.advance()
            except (FloatingPointError, np.linalg.LinAlgError):  # the prover would decline
                return
            for _ in range(_POINTS):
                yield from self._on_a_piece(tuning, shift, own / residual)
            cover.boxes = [
                box
                for box in cover.boxes
                if _holds(box.low, box.high, self.best) and _holds(*box.scales, gram.model.nu / own)
            ]
            if not cover.boxes:
                self.outcome.faults.append("the separable bound rules out a better point")
                return

    def _on_a_piece(self, tuning: Tuning, shift: float, unit: float) -> Iterator[Comparison]:
        """`shift` and `unit` carry the dense D and r² to the prover's."""
        bound, reduced = tuning.bound, tuning.bound.residual
        terms, middle = np.arange(len(bound.points)), bound.points.shape[1] // 2
        reach = self.rng.choice([2, middle])
        pieces = middle + self.rng.integers(-reach, reach, len(terms))
        left, right = bound.points[terms, pieces], bound.points[terms, pieces + 1]
        yield (
            "the chains",
            bound.at_anchor + bound.added[terms, pieces].sum(),
            (self.parts(left)[0] + shift),
        )
        ratios = self.rng.uniform(left, np.minimum(right, 100 * left + 1))
        spread, residual = self.parts(ratios)
        residual *= unit
        constants, squares = reduced.parted(tuning.poles, tuning.tangents)
        spreads = (ratios / (1 - reduced.precisions * ratios))[reduced.term_of]
        yield "the corner", reduced.least / residual, 1.0
        yield "the poles", max(constants + squares @ (1 / (tuning.poles + spreads))) / residual, 1.0
        if bound.scales[0] < (scale := bound.nu / residual) < bound.scales[-1]:
            table = bound.table(tuning.poles, tuning.tangents)[bound.scales.searchsorted(scale) - 1]
            yield (
                "the table",
                table[terms, pieces].max(),
                spread + shift + bound.nu * np.log(residual),
            )


def _holds(low: Floats | float, high: Floats | float, point: Floats | float) -> bool:
    return bool(np.all(low <= point * (1 + 1e-9)) and np.all(point <= high * (1 + 1e-9)))
