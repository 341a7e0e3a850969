"""The proof by balls in doubles. Arb takes over wherever they are too coarse."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from flint import arb, fmpq

from pyvarcomp.exact.statistics import Statistics
from pyvarcomp.numerics.precision import precision
from pyvarcomp.provers.one_ratio.balls import roots_by_balls
from pyvarcomp.provers.one_ratio.doubles.limit import least_residual, null_vectors
from pyvarcomp.provers.one_ratio.doubles.profile import ProfileInDoubles
from pyvarcomp.provers.one_ratio.doubles.scaled import TooCoarseError
from pyvarcomp.provers.one_ratio.landscape import Landscape
from pyvarcomp.provers.one_ratio.prove import LEVEL, OneRatio
from pyvarcomp.provers.proof import QUICK_WORK, Covariances, Deadline, Proof, vectors_as_text
from pyvarcomp.provers.roots import ROOT_BITS, Root, between, rounded

_WIDEST_CRITERION = 4e-8  # as a radius
_WIDEST_ROOT = 2**-18  # relative, either side
_VERIFIER_ROOM = 8  # times each radius of ours


@contextmanager
def unless_too_coarse() -> Iterator[None]:
    """A float factorisation that fails proves nothing either way."""
    with suppress(TooCoarseError, OverflowError, np.linalg.LinAlgError), np.errstate(all="ignore"):
        yield


class InDoubles(OneRatio):
    profile: ProfileInDoubles
    slack = 8e-7

    def __init__(
        self, statistics: Statistics, deadline: Deadline, finer: Callable[[], Any]
    ) -> None:
        """`finer` gives the likelihood that would serve if this one did not."""
        super().__init__(ProfileInDoubles(statistics, deadline))
        self._finer = cache(finer)

    def evaluate(self, covariances: Covariances) -> Any:
        with unless_too_coarse():
            _sharp(self.profile.criterion(covariances[0][0, 0]))
            return super().evaluate(covariances)
        return self._finer().evaluate(covariances)

    def prove(self, method: str, deadline: Deadline, level: float = LEVEL) -> Proof | None:
        with unless_too_coarse():
            return self._in_doubles(deadline.with_grace(QUICK_WORK), level)
        finer = self._finer()
        return finer.prove(method, deadline, level) if isinstance(finer, OneRatio) else None

    def _in_doubles(self, deadline: Deadline, level: float) -> Proof:
        """The test for the last cut only gets harder if r²∞ is taken too low."""
        profile = self.profile
        if not profile.scaled.is_in_range:
            raise TooCoarseError
        deadline.check(profile.work)
        vectors = null_vectors(profile.scaled)
        with precision(profile.bits):
            least = least_residual(profile.scaled, vectors) * profile.residual_unit
        if not (found := roots_by_balls(profile, least, deadline)):
            raise TooCoarseError
        proof = self._compare(Landscape("balls", *found), level, deadline, {})
        return replace(proof, evidence=proof.evidence | {"null_vectors": vectors_as_text(vectors)})

    def _narrowed(self, root: Root, bits: int) -> Root:
        """Newton's method down to the rounding; then a proved sign on either side."""
        if bits > ROOT_BITS:  # a tie
            raise TooCoarseError
        low, high, point = root.low, root.high, root.high
        for _ in range(40):
            sign, guess = root.probe(point, bits)
            if not guess.is_finite():
                break
            following = rounded(guess.mid(), 53)
            if abs(following - point) < point / 2**24:
                return self._around(root, following, guess.rad())
            low, high = (low, point) if sign == root.after else (point, high)
            point = following if low < following < high else between(low, high)
        raise TooCoarseError

    def _around(self, root: Root, centre: fmpq, doubt: arb) -> Root:
        step = rounded(2 * _VERIFIER_ROOM * doubt, 4) + rounded(centre / 2**44, 4)
        low, high = centre - step, centre + step
        is_narrow = float(step / centre) < _WIDEST_ROOT and root.low < low and high < root.high
        ends = (self.profile.slope(end).sign for end in (low, high))
        if not (is_narrow and tuple(ends) == (root.before, root.after)):
            raise TooCoarseError
        return replace(root, low=low, high=high)

    def _criterion(self, root: Root, bits: int) -> arb:
        """d′ = (up − down)/r², and all three fall, so their values at the ends bound it between."""
        value, low, high = self.profile.criterion(root.middle), root.low, root.high
        with precision(self.profile.bits):
            if low:
                left, right = map(self.profile.slope, (low, high))
                force = (left.up - right.down).max(left.down - right.up)
                value += arb(0, force / right.residual * (high - low))
            return _sharp(value) + arb(0, _VERIFIER_ROOM * value.rad())

    def _ratio_set(
        self, roots: list[Root], values: dict[Any, arb], level: float, deadline: Deadline
    ) -> dict[str, Any] | None:
        found = super()._ratio_set(roots, values, level, deadline)
        if found is None and not deadline.passed and isinstance(self._finer(), OneRatio):
            raise TooCoarseError
        return found


def _sharp(criterion: arb) -> arb:
    if not criterion.rad() < _WIDEST_CRITERION:
        raise TooCoarseError
    return criterion
