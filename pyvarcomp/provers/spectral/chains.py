"""Floats choose the values of τ and each one's stages. `stages.py` checks them."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pyvarcomp.numerics.ball_arrays import Balls
from pyvarcomp.provers.proof import Deadline
from pyvarcomp.provers.spectral.curves import Grid
from pyvarcomp.provers.spectral.exchange import Exchange, exchange_rate, reach_at
from pyvarcomp.provers.spectral.floors import floor_for, least_eigenvalues, tight_at
from pyvarcomp.provers.spectral.stages import Bound, Chain, Stage, over_taus

_MOST_TAUS = 60
_MOST_EXCHANGES = 10
_SHARES = (0.5, 0.75, 0.25)
_LADDER = (0.1, 0.2, 0.3, 0.4, 0.5, 0.62, 0.75, 0.9, 1.0)


class Search:
    """Looks for chains that show d − d₀ > τ·(growth − allowed) at every Γ."""

    def __init__(
        self,
        bound: Bound,
        gammas: Sequence[Balls],
        levels: Sequence[int],
        grids: Sequence[Grid],
        allowed: float,
        is_thorough: bool,
        deadline: Deadline,
    ) -> None:
        self.bound, self.grids = bound, grids
        self.allowed = 0.95 * allowed  # the rest is for the verifier's own rounding
        self.is_thorough, self.deadline, self.nu = is_thorough, deadline, bound.nu
        self.eigenpairs = [np.linalg.eigh(gamma.mid) for gamma in gammas]
        self.levels = np.array(levels)
        self.loss = math.inf  # how far it fell short; a guide

    def run(self) -> list[Chain] | None:
        new, chains = self._first_taus(), []
        if self.is_thorough:  # most failures show at τ = 1 alone
            if not (centre := self._chain(np.ones(1))):
                return None
            new, chains = new[new != 1], [centre]
        while sum(len(chain.taus) for chain in chains) <= _MOST_TAUS:
            if not (chain := self._chain(new)):
                return None
            chains.append(chain)
            taus, first = np.unique(np.concatenate([each.taus for each in chains]), True)
            bounds = np.concatenate([each.bounds for each in chains])[first]
            is_closed = over_taus(self.nu, taus, bounds, self.allowed) > 0
            if is_closed.all() and taus[0] == 0 and taus[-1] >= self.bound.last_tau:
                return chains
            new = (taus[:-1] + taus[1:])[~is_closed] / 2
        return None

    def _first_taus(self) -> NDArray:
        """Near 1, the least F is about −ν·share·(τ − 1)²/2, and a chord loses in proportion."""
        last = self.bound.last_tau
        share = 1 - 1 / last
        first = min(0.3, math.sqrt(2 * self.allowed / self.nu) / max(share, 0.2))
        steps = first * min(6.0, max(2.0, 2 / share)) ** np.arange(12)
        below = np.exp(-steps[steps < 0.7][::-1])
        return np.r_[0.0, 0.1, 0.3, below, 1.0, np.exp(steps[steps < math.log(last)]), last]

    def _chain(self, taus: NDArray) -> Chain | None:
        spare = self.nu * (taus - 1 - np.log(taus.clip(1e-2))) + self.allowed * taus
        chain = Chain(self.bound, taus, goals=-0.2 * spare)
        self._raise(chain, np.arange(len(taus)), 0.0, spare, np.full(len(taus), -math.inf))
        if chain.stages and self.bound.has_linear_part:
            self._climb(chain, spare)
        margins = (chain.bounds + spare)[taus > 0]
        self.loss = -margins.min(initial=0.0)
        return chain if (margins > 0).all() and np.isfinite(chain.bounds).all() else None

    def _climb(self, chain: Chain, spare: NDArray) -> None:
        """A leap to κ = 1 is often enough. If not, each stage confines the next."""
        rows, enough = np.arange(len(spare)), -0.5 * spare
        last = (chain.confinements(a, rows).mid[0, :, -1, 0] for a in range(len(self.grids)))
        is_confined = np.min(list(map(least_eigenvalues, last)), 0) > 0.01

        def still_open() -> NDArray:
            return np.flatnonzero(is_confined & (chain.bounds < enough))

        self._raise(chain, still_open(), 1.0, spare, enough)
        if self.bound.special_size < self.levels.min():
            self._raise(chain, still_open(), 0.0, spare, chain.totals[0], follows=True)
        for share in _SHARES if self.is_thorough else _SHARES[:1]:
            self._by_exchange(chain, still_open(), spare, share)
        rows, reached = still_open(), chain.totals[0].copy()
        for kappa in _LADDER if self.is_thorough else ():
            rows = self._raise(chain, np.intersect1d(rows, still_open()), kappa, spare, reached)
            reached[rows] = chain.totals[-1][rows]

    def _by_exchange(self, chain: Chain, rows: NDArray, spare: NDArray, share: float) -> None:
        """Spend a share of each term's curvature on the linear cost, and keep the rest of it."""
        hopeless, kappas = 3 * chain.totals[0] - 3, np.zeros(len(spare))
        for _ in range(_MOST_EXCHANGES):
            if not len(rows):
                break
            before = chain.reaches.copy()
            kappas[rows], exchanges = exchanges_for(chain, rows, share * self.levels)
            rows = self._raise(chain, rows, kappas[rows], spare, hopeless, exchanges)
            is_tighter = (chain.reaches - 1 < 0.9 * (before - 1)).any(axis=0) & (kappas < 1)
            rows = rows[(is_tighter & (chain.bounds < -0.5 * spare))[rows]]

    def _raise(
        self,
        chain: Chain,
        rows: NDArray,
        kappa: float | NDArray,
        spare: NDArray,
        needed: NDArray,
        exchanges: Sequence[Exchange] = (),
        follows: bool = False,
    ) -> NDArray:
        """Add a stage for those of the rows where its total exceeds `needed`, and return them."""
        if not len(rows):
            return rows
        self.deadline.check()
        kappas, floors = np.full(len(rows), kappa), []
        dropped = (1 - kappas) ** 2 * self.bound.special_size * (not follows)
        accuracy = np.maximum(0.1 * spare[rows], dropped / 50)
        functions = chain.functions(rows, kappas, exchanges, follows)
        room = 0.02 * self.allowed / sum(len(own) for own, _ in self.eigenpairs)  # for the verifier
        for a, (function, grid) in enumerate(zip(functions, self.grids, strict=True)):
            own, vectors = self.eigenpairs[a]
            likely = chain.taus[rows, None] * (own + grid.pole) - grid.pole
            places = np.abs(grid.points - likely[..., None]).argmin(-1)
            lowered, known = function - room * np.eye(len(own)), None
            if chain.stages:
                known = chain.confinements(a, rows)
            guess = tight_at(lowered.mid, places, vectors)
            floors.append(
                floor_for(lowered, known, guess, accuracy / len(functions), self.deadline)
            )
        stage = Stage(rows, kappas, floors, exchanges, follows)
        helps = chain.total(stage).mid > needed[rows]
        is_wanted = helps.any() if chain.stages else helps.all()  # the first must serve every row
        is_added = is_wanted and chain.add(stage[helps], [each[helps] for each in functions])
        return rows[helps & is_added]


def exchanges_for(
    chain: Chain, rows: NDArray, capacities: NDArray
) -> tuple[NDArray, list[Exchange]]:
    """For each τ, the κ that should shrink the reaches most; or 1, if that can be paid for."""
    bound, taus, kappas = chain.bound, chain.taus[rows, None], np.linspace(0, 1, 21)
    slacks = (1 - kappas) ** 2 * (chain.goals - chain.totals[0])[rows, None]
    choices, shrinking = [], np.zeros((len(rows), len(kappas)))
    for a, curves in enumerate(bound.curves):
        root, reaches = np.linalg.cholesky(curves.centre.mid), chain.reaches[a, rows]
        costs = (taus * kappas**2)[..., None, None] * bound.residual.specials[a].mid
        values, vectors = np.linalg.eigh(
            root.T @ (costs + kappas[:, None, None] * bound.multipliers[a]) @ root
        )
        spends = np.nan_to_num(
            1.001 * values[..., -1] * exchange_rate(reaches)[:, None], nan=np.inf
        ).clip(0)
        spends[:, 0] = 0
        keeps = capacities[a] * np.minimum(taus, 1) - spends
        shrinking += np.where(keeps > 0, np.log(reach_at(slacks / keeps)), np.inf)
        roots = np.linalg.inv(root.T) @ vectors * np.sqrt(values.clip(0))[..., None, :]
        choices.append((roots, reaches, spends + 1e-9, keeps * (kappas < 1)))
    best = (
        np.arange(len(rows)),
        np.where(np.isfinite(shrinking[:, -1]), -1, shrinking.argmin(axis=1)),
    )
    return kappas[best[1]], [
        Exchange(r[best], x, s[best], k[best].clip(0)) for r, x, s, k in choices
    ]
