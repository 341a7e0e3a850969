"""Put the two bounds together, and show that every point as good as Γ₀ is in the neighbourhood."""

from dataclasses import dataclass

import numpy as np

from pyvarcomp.numerics.ball_arrays import Balls, is_positive_definite
from pyvarcomp.provers.proof import Deadline
from pyvarcomp.provers.spectral.chains import Search
from pyvarcomp.provers.spectral.classes import split_for
from pyvarcomp.provers.spectral.curves import Grid, confining_loss, curves_of
from pyvarcomp.provers.spectral.determinant import Sizes, Tangents, tangents_of
from pyvarcomp.provers.spectral.grids import grids_for
from pyvarcomp.provers.spectral.residual import Split, residual_of
from pyvarcomp.provers.spectral.setting import Setting
from pyvarcomp.provers.spectral.sizes import sizes_for
from pyvarcomp.provers.spectral.stages import Bound, Chain
from pyvarcomp.provers.spectral.ties import Tie, tied, ties_for
from pyvarcomp.provers.spectral.tilt import tilt_of


@dataclass(frozen=True)
class Effort:
    """Settings that trade time for strength. Any are sound."""

    is_thorough: bool
    class_width: float
    weakness: float


@dataclass(frozen=True, eq=False)
class Pieces:
    """A checked bound, and every choice behind it."""

    setting: Setting
    sizes: Sizes
    tangents: list[Tangents]
    split: Split
    ties: list[Tie]
    grids: list[Grid]
    allowed: float
    bound: Bound


class Attempts:
    """At one setting. They share the determinant's bound, which is the dear part."""

    def __init__(self, setting: Setting) -> None:
        self.setting = setting
        self.loss = np.inf  # how far the best of them fell short; a guide
        self._determinants: dict[bool, tuple[Sizes, list[Tangents] | None]] = {}

    def closed(self, effort: Effort, deadline: Deadline) -> tuple[Pieces, list[Chain]] | None:
        if not (pieces := self.pieces(effort, deadline)):
            return None
        gammas, grids = self.setting.gammas, pieces.grids
        levels = [len(view.levels) for view in self.setting.views]
        search = Search(
            pieces.bound, gammas, levels, grids, pieces.allowed, effort.is_thorough, deadline
        )
        chains, self.loss = search.run(), min(self.loss, search.loss)
        return (pieces, chains) if chains else None

    def pieces(self, effort: Effort, deadline: Deadline) -> Pieces | None:
        setting, gammas = self.setting, self.setting.gammas
        if not (setting.patterns and setting.are_multipliers_valid()):
            return None
        split = split_for(setting, effort.class_width, effort.weakness)
        residual = residual_of(setting.at_centre, gammas, setting.noise, setting.patterns, split)
        if not (residual and residual.floor.lower > 0):
            return None
        slack = (
            float((residual.special_effect + residual.special_noise).mid)
            + 15 * setting.has_multipliers
        )
        sizes, tangents = self._determinant(effort.is_thorough, slack, deadline)
        grids = grids_for(setting, sizes, split, 0.03 if effort.is_thorough else 0.05)
        ties = ties_for(setting, [grid.pole for grid in grids])
        residual = tied(residual, setting, ties)
        if not (residual and tangents and (allowed := self._allowed_growth(grids)) > 0):
            return None
        curves = [
            curves_of(v, gammas[v], grids[v], tangents[v], residual) for v in range(len(grids))
        ]
        bound = Bound(
            setting.gram.shape.model.nu,
            curves,
            residual,
            setting.multipliers,
            tilt_of(setting, curves),
        )
        return Pieces(setting, sizes, tangents, split, ties, grids, allowed, bound)

    def _determinant(
        self, is_thorough: bool, slack: float, deadline: Deadline
    ) -> tuple[Sizes, list[Tangents] | None]:
        if is_thorough not in self._determinants:
            gram, gammas = self.setting.gram, self.setting.gammas
            sizes = sizes_for(gram.rough, [g.mid for g in gammas], is_thorough, slack, deadline)
            self._determinants[is_thorough] = sizes, tangents_of(gram, gammas, sizes, deadline)
        return self._determinants[is_thorough]

    def _allowed_growth(self, grids: list[Grid]) -> float:
        """A growth below it gives |δ̃| ⪯ width·(Γ̃₀ + c), which must imply |δ| ⪯ radius."""
        setting, losses, poles = self.setting, [], [grid.pole for grid in grids]
        for v, grid in enumerate(grids):
            for spreads in setting.spreads(v, poles):
                room = Balls.exact(setting.near.radius * np.eye(len(spreads[v])))
                for w, spread in spreads.items():
                    room = room - spread * grids[w].width
                losses.append(confining_loss(setting.gammas[v], grid) * is_positive_definite(room))
        return float(np.min(losses)) * (1 - 1e-6)
