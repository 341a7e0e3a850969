"""What the verifier needs to replay a spectral proof, as plain JSON."""

import math
from typing import Any

import numpy as np

from pyvarcomp.provers.proof import vectors_as_text
from pyvarcomp.provers.spectral.closure import Pieces
from pyvarcomp.provers.spectral.stages import Chain


def evidence(pieces: Pieces, chains: list[Chain]) -> dict[str, Any]:
    setting = pieces.setting
    taus = {
        float(tau): _at_tau(chain, row) for chain in chains for row, tau in enumerate(chain.taus)
    }
    return {
        "views": [_view(pieces, v) for v in range(len(setting.views))],
        "null_vectors": vectors_as_text(setting.null_vectors),
        "nests": [
            {"child": nest.child, "parent": nest.parent, "slots": nest.slots.tolist()}
            for nest in setting.nests
        ],
        "ties": [
            {**vars(tie), "root": tie.root.tolist(), "child_poles": list(tie.child_poles.values())}
            for tie in pieces.ties
        ],
        "nodes": pieces.sizes.nodes.tolist(),
        "special_noise": pieces.split.special_noise,
        "allowed": pieces.allowed,
        "taus": [{"tau": tau, **taus[tau]} for tau in sorted(taus)],
    }


def _view(pieces: Pieces, v: int) -> dict[str, Any]:
    setting, grid, rotation = pieces.setting, pieces.grids[v], pieces.sizes.rotations.get(v)
    return {
        "terms": list(setting.views[v].terms),
        "levels": setting.views[v].levels.tolist(),
        "columns": setting.views[v].columns.tolist(),
        "basis": setting.bases[v].tolist(),
        "multiplier": setting.multipliers[v].tolist(),
        "rotation": None if rotation is None else rotation.tolist(),
        "sizes": pieces.sizes.sizes[v].tolist(),
        "anchor": pieces.tangents[v].anchor,
        "parts": (pieces.split.parts[v] * math.sqrt(setting.at_centre.scale.mid)).tolist(),
        "poles": pieces.split.poles[v].tolist(),
        "grid": {**vars(grid), "points": grid.points.tolist()},
    } | _tilt(pieces, v)


def _tilt(pieces: Pieces, v: int) -> dict[str, Any]:
    if not ((tilt := pieces.bound.tilt) and v in tilt.roots):
        return {}
    return {"tilt": {"rising": tilt.roots[v][0].tolist(), "falling": tilt.roots[v][1].tolist()}}


def _at_tau(chain: Chain, row: int) -> dict[str, Any]:
    serves = np.array([row in stage.rows for stage in chain.stages])
    own_number = np.cumsum(serves) - 1  # a stage that skips this row stands for the one before
    stages = []
    for stage in (stage for stage, is_own in zip(chain.stages, serves, strict=True) if is_own):
        place = int(np.searchsorted(stage.rows, row))
        floors: list[dict[str, Any]] = [
            {
                "matrix": floor.matrices[place].tolist(),
                "confined": [
                    [
                        int(i),
                        int(own_number[floor.sources[place, i]]),
                        float(floor.weights[place, i]),
                    ]
                    for i in np.flatnonzero(floor.weights[place, :-1])
                ],
            }
            for floor in stage.floors
        ]
        for floor, exchange in zip(floors, stage.exchanges, strict=False):
            floor["exchange"] = {
                "root": exchange.roots[place].tolist(),
                "reach": float(exchange.reaches[place]) if exchange.roots[place].any() else None,
                "spend": float(exchange.spends[place]),
                "keep": float(exchange.keeps[place]),
            }
        kappa = None if stage.follows else float(stage.kappas[place])
        stages.append({"kappa": kappa, "floors": floors})
    return {"goal": float(chain.goals[row]), "stages": stages}
