"""D under REML and log r² as functions of τ, from a matrix of X's size or of Z's."""

import math

import numpy as np
from flint import arb

from pyvarcomp.design import Floats
from pyvarcomp.numerics.ball_arrays import Balls, joined, transposed
from pyvarcomp.numerics.precision import ROUNDOFF
from pyvarcomp.provers.one_ratio.doubles.pivots import Jet, Pivots
from pyvarcomp.provers.one_ratio.doubles.scaled import Scaled


def of_groups(scaled: Scaled, tau: arb) -> Jet:
    """Σ log(1 + nτ), from products of mantissas. Each summand carries under 20 roundings."""
    shrinkage = scaled.shrinkage(tau)
    mantissas, exponents = np.frexp(shrinkage)
    products = np.multiply.reduceat(mantissas, np.arange(0, len(mantissas), 512)).tolist()
    value = -math.prod(products, start=arb(2) ** int(exponents.sum())).log()
    rates, slip = scaled.sizes * shrinkage, arb(0, (len(shrinkage) + 20) * 1.01 * ROUNDOFF)
    return Jet(value + 8 * slip, (1 + slip) * rates.sum(), (slip - 1) * (rates @ rates))


class ByColumns:
    """G = W₀ + Σ ss′/(n(1 + nτ)), in which nothing cancels."""

    def __init__(self, scaled: Scaled) -> None:
        self.scaled = scaled

    def at(self, tau: arb, derivatives: bool) -> tuple[Jet, Jet]:
        weights = [self.scaled.shrinkage(tau)]
        if derivatives:
            rates = self.scaled.sizes * weights[0]
            weights += [rates * weights[0], 2 * rates * rates * weights[0]]
        stack = self.scaled.between(weights)
        gram = stack[0] + self.scaled.within
        stack.mid[0], stack.rad[0] = gram.mid, gram.rad
        stack.mid[1:2] *= -1
        pivots = Pivots(stack)
        return pivots.leading().plus(of_groups(self.scaled, tau)), pivots.last()

    def rough(self, tau: float) -> tuple[float, float]:
        leading, last = _rough_pivots(self.scaled.rough_gram(tau))
        return leading + np.log1p(self.scaled.sizes * tau).sum(), last


class ByGroups:
    """With X projected out of [Z y], let N be their Gram matrix, and M its block for Z.

    D is log det X′WX + log det(I + τM), and diag(I, 0) + τN has the Schur complement τ·r².
    """

    def __init__(self, scaled: Scaled) -> None:
        self.scaled, data, sums = scaled, scaled.data, Balls.rounded(scaled.sums)
        pivots = Pivots(data[None])
        basis, self._fixed = pivots.basis[:-1, :-1], pivots.leading().value
        # For any guess g with the miss R = B − Ag:  B′A⁻¹B = B′g + g′R + R′A⁻¹R.
        border = transposed(joined([sums[:, :-1], data[-1:, :-1]]))
        guess = basis @ (basis.T @ border.mid)
        miss = border - data[:-1, :-1] @ guess
        lengths = np.linalg.norm((basis.T @ miss).size.mid, axis=0)
        rest = Balls(0.0, 2 * np.outer(lengths, lengths))
        own = joined([Balls.rounded(np.diag(scaled.sizes)), sums[:, -1:]], 1)
        own = joined([own, joined([sums[:, -1], data[-1, -1:]])[None]])
        self._gram = own - transposed(border) @ guess - guess.T @ miss - rest
        self._identity = np.diag(np.r_[np.ones(len(scaled.sizes)), 0.0])

    def at(self, tau: arb, derivatives: bool) -> tuple[Jet, Jet]:
        if tau == 0:
            return self._at_zero()
        pencil = (self._gram * Balls.of_arb(tau) + self._identity)[None]
        pivots = Pivots(joined([pencil, self._gram[None]]) if derivatives else pencil)
        leading, last = pivots.leading(), pivots.last()
        residual = last.plus(Jet(-tau.log(), -1 / tau, 1 / (tau * tau)))
        return leading._replace(value=leading.value + self._fixed), residual

    def rough(self, tau: float) -> tuple[float, float]:
        leading, last = _rough_pivots(self._identity + tau * self._gram.mid)
        return leading + float(self._fixed), last - math.log(tau)

    def _at_zero(self) -> tuple[Jet, Jet]:
        """r² = r₀² − τ·b′(I + τM)⁻¹b, for N's last column b."""
        block, column = self._gram[:-1, :-1], self._gram[:-1, -1:]
        trace, square = as_arb((block * np.eye(len(block))).sum()), as_arb(self._gram[-1, -1])
        rate = -as_arb((column * column).sum()) / square
        bend = 2 * as_arb((column * (block @ column)).sum()) / square - rate * rate
        determinant = Jet(self._fixed, trace, -as_arb((block * block).sum()))
        return determinant, Jet(square.log(), rate, bend)


def as_arb(ball: Balls) -> arb:
    return arb(float(ball.mid), float(ball.rad))


def _rough_pivots(matrix: Floats) -> tuple[float, float]:
    logarithms = 2 * np.log(np.linalg.cholesky(matrix).diagonal())
    return logarithms[:-1].sum(), logarithms[-1]
