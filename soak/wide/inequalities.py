"""Each step of the neighbourhood and of the spectral bound, against a dense evaluation."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy.linalg import block_diag

from pyvarcomp.design import Floats
from pyvarcomp.numerics.ball_arrays import Balls
from pyvarcomp.provers.local.derivatives import Derivatives
from pyvarcomp.provers.local.gram import Gram
from pyvarcomp.provers.neighbourhood.bound import quadratic_below
from pyvarcomp.provers.neighbourhood.prove import Neighbourhood, centres_in
from pyvarcomp.provers.spectral.closure import Pieces
from pyvarcomp.provers.spectral.setting import Setting
from soak.wide.reference import DenseFloats

_ROUNDING = 1e-6  # of the dense evaluation, relative to the size of what is compared

Comparison = tuple[str, float, float]  # a step, its bound, and the true value


def broken(comparisons: Iterable[Comparison]) -> list[str]:
    return [
        f"{step}: the bound {bound!r} is above the true {value!r}"
        for step, bound, value in comparisons
        if bound > value + _ROUNDING * (1 + abs(value))
    ]


def in_neighbourhood(
    dense: DenseFloats, gram: Gram, near: Neighbourhood, rng: np.random.Generator, points: int
) -> Iterator[Comparison]:
    """Most points are on the region's edge, or on the cone's, where the bound is tightest."""
    centres = centres_in(near.bases, near.roots)
    expansion = Derivatives(gram.in_bases(near.bases), centres).expansion
    quadratic = quadratic_below(expansion, centres, near.multipliers, Balls.exact([[near.radius]]))
    at_centre = dense.criterion([root @ root.T for root in near.roots])
    for _ in range(points):
        deltas = [_step(centre.mid, near.radius, rng) for centre in centres]
        theta = np.concatenate([delta[np.tril_indices(len(delta))] for delta in deltas])
        bound = (
            quadratic.constant
            + (quadratic.slope + quadratic.form @ theta[:, None] @ np.ones(1)) @ theta
        )
        listed = zip(near.bases, centres, deltas, strict=True)
        value = dense.criterion([b @ (c.mid + delta) @ b.T for b, c, delta in listed]) - at_centre
        yield "the quadratic", float(bound.lower), value
        yield "the drop", -near.drop, value


def _step(centre: Floats, radius: float, rng: np.random.Generator) -> Floats:
    turn = np.linalg.qr(rng.normal(size=centre.shape))[0]
    sizes = rng.choice([-1, 1, 0, rng.uniform(-1, 1)], len(centre)) * radius
    values, vectors = np.linalg.eigh(centre + turn * sizes @ turn.T)
    delta = vectors * values.clip(0) @ vectors.T - centre
    return delta * min(1, radius / (np.abs(np.linalg.eigvalsh(delta)).max() + 1e-300))


def in_spectral_bound(
    dense: DenseFloats, pieces: Pieces, rng: np.random.Generator, points: int
) -> Iterator[Comparison]:
    setting, residual = pieces.setting, pieces.bound.residual
    spread, scale = dense.parts([root @ root.T for root in setting.near.roots])
    for _ in range(points):
        gammas, kappa = (
            [_far_from(root, rng) for root in setting.near.roots],
            rng.choice([0, 0.4, 1]),
        )
        d, r2 = dense.parts(gammas)
        d, r2 = d - spread, dense.nu * (r2 / scale - 1)
        views = _in_views(pieces.setting, gammas)
        of_d = sum(
            t.constant.mid
            + _spectral_sum(
                gamma, t.weights.mid, lambda x, t=t: 1 / (t.anchor + t.poles) - 1 / (x + t.poles)
            )
            for gamma, t in zip(views, pieces.tangents, strict=True)
        )
        of_r2 = residual.constant.mid + 2 * kappa * residual.special_effect.mid
        of_r2 -= (1 - kappa) ** 2 * residual.special_noise.mid
        for gamma, c, w, s in zip(
            views, residual.poles, residual.weights, residual.specials, strict=True
        ):
            of_r2 += _spectral_sum(gamma, w.mid, lambda x, c=c: 1 / (x + c)) - kappa**2 * np.vdot(
                s.mid, gamma
            )
        for v, (pole, owed) in residual.owed.items():
            of_r2 -= np.vdot(owed.mid, np.linalg.inv(views[v] + pole * np.eye(len(owed))))
        yield "the determinant", of_d, d
        yield "the residual", of_r2, r2
        yield "the floor", residual.floor.mid, r2 + dense.nu
        yield "the multipliers", 0.0, sum(map(np.vdot, setting.multipliers, views))
        tau = float(np.exp(rng.normal() * 0.3))
        for step, at in {"the grid": (kappa, False), "a κ that follows": (0.0, True)}.items():
            if (on_grid := _on_grid(pieces, views, tau, *at)) is not None:
                yield step, on_grid, d + tau * (r2 - _growth(pieces, views))


def _far_from(root: Floats, rng: np.random.Generator) -> Floats:
    reach, width = rng.choice([0.03, 0.3, 1.0, 2.5]), len(root)
    moved = (root + reach * rng.normal(size=root.shape)) * np.exp(reach * rng.normal(size=width))
    moved *= rng.random(width) < 0.9
    return moved @ moved.T


def _in_views(setting: Setting, gammas: list[Floats]) -> list[Floats]:
    views = [
        view.mixing.mid @ block_diag(*(gammas[a] for a in view.terms)) @ view.mixing.mid.T
        for view in setting.views
    ]
    for nest in setting.nests:
        views[nest.parent] += nest.mixing.mid @ views[nest.child] @ nest.mixing.mid.T / nest.count
    backs = map(np.linalg.inv, setting.bases)
    return [back @ gamma @ back.T for back, gamma in zip(backs, views, strict=True)]


def _spectral_sum(gamma: Floats, weights: Floats, function) -> float:
    values, vectors = np.linalg.eigh(gamma)
    return (np.einsum("ai,pab,bi->ip", vectors, weights, vectors) * function(values[:, None])).sum()


def _growth(pieces: Pieces, views: list[Floats]) -> float:
    total = 0.0
    for gamma, centre, grid in zip(views, pieces.setting.gammas, pieces.grids, strict=True):
        shift = grid.pole * np.eye(len(gamma))
        x = np.linalg.eigvals(np.linalg.solve(centre.mid + shift, gamma + shift)).real
        total += grid.rate * (1 / x + np.log(x) - 1).sum()
    return total


def _on_grid(
    pieces: Pieces, views: list[Floats], tau: float, kappa: float, follows: bool
) -> float | None:
    """The bound with Φ replaced by its chords between the matrices that are checked."""
    at = np.array([tau]), np.array([kappa], float), follows
    total = pieces.bound.constant(*at).mid[0]
    for gamma, function, grid in zip(views, pieces.bound.functions(*at), pieces.grids, strict=True):
        values, vectors = np.linalg.eigh(gamma)
        if values[-1] >= grid.points[-1]:
            return None
        for value, vector in zip(values.clip(0), vectors.T, strict=True):
            i = np.searchsorted(grid.points, value, "right") - 1
            total += np.interp(value, grid.points[i : i + 2], function.mid[0, i] @ vector @ vector)
    return total
