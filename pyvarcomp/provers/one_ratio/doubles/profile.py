"""The criterion and its slope at one ratio, in the model's own units."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from flint import arb, fmpq, fmpz

from pyvarcomp.exact.statistics import Statistics
from pyvarcomp.numerics.ball_arrays import Balls
from pyvarcomp.numerics.precision import ROUNDOFF, nearest_double, precision, rational
from pyvarcomp.provers.one_ratio.doubles.pivots import Jet, whitener
from pyvarcomp.provers.one_ratio.doubles.scaled import Scaled, TooCoarseError
from pyvarcomp.provers.one_ratio.doubles.sides import ByColumns, ByGroups, as_arb, of_groups
from pyvarcomp.provers.one_ratio.profile import ACCURACY, Slope, typical_ratio
from pyvarcomp.provers.proof import Deadline, Evaluation

_LEAST_BITS = 12  # of a slope that is of any use
_SHARP = 1e-8  # of the criterion


class ProfileInDoubles:
    """Each enclosure is as wide as doubles leave it, whatever `accuracy` asks."""

    bits = 128

    def __init__(self, statistics: Statistics, deadline: Deadline) -> None:
        self.statistics, self.model = statistics, statistics.model
        self.groups, width = int(np.count_nonzero(statistics.own(0))), len(statistics.data)
        is_by_groups = self.groups < width
        side = self.groups if is_by_groups else width
        self.work = 3e5 + side**2 * (side + self.groups / 3 + 100.0)  # nanoseconds, roughly
        deadline.check(width**2 * (width / 2 + 300.0) + 300.0 * width * self.groups)
        self.scaled = scaled = Scaled(statistics)
        self.unit = typical_ratio(statistics)
        with precision(self.bits):
            self._side = ByGroups(scaled) if is_by_groups else ByColumns(scaled)
            self.residual_unit = arb(scaled.square(-1) / scaled.mix[-1] ** 2)
            fixed = 2 * int(scaled.powers[:-1].sum()) * arb(2).log()
            fixed -= (width - 1) * arb(statistics.denominator).log()
            units = self.model.reml * fixed + self.model.nu * self.residual_unit.log()
        self._units, self._rough_rate = units, nearest_double(scaled.rate)
        self._known: dict[tuple[fmpz, fmpz, bool], tuple[Jet, Jet]] = {}

    def criterion(self, ratio: fmpq, accuracy: int = ACCURACY) -> arb:
        determinant, residual = self._jets(ratio, False)
        with precision(self.bits):
            return determinant.value + self.model.nu * residual.value + self._units

    def rough(self, ratio: float) -> float:
        determinant, residual = self._side.rough(tau := ratio * self._rough_rate)
        determinant = determinant if self.model.reml else np.log1p(self.scaled.sizes * tau).sum()
        return float(determinant + self.model.nu * residual + float(self._units))

    def slope(self, ratio: fmpq, accuracy: int = ACCURACY) -> Slope:
        determinant, logarithm = self._jets(ratio, True)
        with precision(self.bits):
            rate, residual = arb(self.scaled.rate), logarithm.value.exp() * self.residual_unit
            rise, fall = rate * determinant.rate, -rate * logarithm.rate
            if min(rise.rel_accuracy_bits(), fall.rel_accuracy_bits()) < _LEAST_BITS:
                raise TooCoarseError
            return Slope(
                up=rise * residual,
                down=self.model.nu * fall * residual,
                up_derivative=(rate**2 * determinant.bend - rise * fall) * residual,
                down_derivative=-self.model.nu * (rate**2 * logarithm.bend + fall**2) * residual,
                determinant_slope=rise,
                residual=residual,
            )

    def at(self, ratio: fmpq) -> Evaluation:
        scaled, criterion = self.scaled, self.criterion(ratio)
        with precision(self.bits):
            basis = whitener(scaled.rough_gram(nearest_double(ratio * scaled.rate)))
            moves = np.ldexp(basis[:-1, -1] / basis[-1, -1], scaled.powers[-1] - scaled.powers[:-1])
            pairs = zip(moves.tolist(), scaled.mix[:-1], strict=True)
            variances = (basis[:-1, :-1] ** 2).sum(axis=1).tolist()
            return Evaluation(
                criterion=criterion,
                residual=self._jets(ratio, False)[1].value.exp() * self.residual_unit,
                fixed_effects=[-(arb(move) + taken) / scaled.mix[-1] for move, taken in pairs],
                fixed_variances=[arb(v) / scaled.square(i) for i, v in enumerate(variances)],
                squares_at=partial(self._squares, ratio),
            )

    def _squares(self, ratio: fmpq, effects: Sequence[float]) -> arb | None:
        """y − Xβ is y′ less X times the rest of β, over mix[−1]."""
        scaled, (*taken, scale) = self.scaled, self.scaled.mix
        rest = [
            -nearest_double(rational(b) * scale + m) for b, m in zip(effects, taken, strict=True)
        ]
        with np.errstate(all="ignore"), precision(self.bits):
            mix = np.ldexp([*rest, 1.0], scaled.powers - scaled.powers[-1])
            balls = Balls.rounded(mix, 2 * ROUNDOFF * np.abs(mix))[:, None]
            gram = scaled.between([scaled.shrinkage(arb(ratio * scaled.rate))])[0] + scaled.within
            total = as_arb((balls * (gram @ balls)).sum())
            is_sharp = total.rad() * self.model.nu < _SHARP * total.mid()
            return total * self.residual_unit if is_sharp else None

    def _jets(self, ratio: fmpq, derivatives: bool) -> tuple[Jet, Jet]:
        """D and log r², in the scaled units."""
        key = ratio.p, ratio.q
        if known := self._known.get((*key, True)) or self._known.get((*key, derivatives)):
            return known
        with precision(self.bits):
            determinant, residual = self._side.at(tau := arb(ratio * self.scaled.rate), derivatives)
            known = determinant if self.model.reml else of_groups(self.scaled, tau), residual
        return self._known.setdefault((*key, derivatives), known)
