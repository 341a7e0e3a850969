"""A lower bound on r² − r₀² that is a sum over the eigenpairs of each Γ, and tight at Γ₀ if κ = 1.

For any z in the range of M,

    r² − r₀² ≥ −z′Γz + 2s′Γ₀z − s′Γ₀s − (z − s)′C(z − s).

Each term's scores s, as levels × width, are split into orthogonal *parts* P, each with a pole c,
and a *special* remainder s*. Take z = Σ P(Γ₀ + c)(Γ + c)⁻¹ + κ·s*.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from pyvarcomp.numerics.ball_arrays import (
    Array,
    Balls,
    block_diagonal,
    is_positive_definite,
    joined,
)
from pyvarcomp.numerics.ball_arrays import transposed as t
from pyvarcomp.provers.local.derivatives import Derivatives, moved, units
from pyvarcomp.provers.spectral.null_space import Noise, Patterns

PLAY = 2.0**-24  # what each part may cost in the criterion, so that a form of low rank is definite


@dataclass(frozen=True, eq=False)
class Split:
    """What floats choose for the residual. Any choice is sound, once it is checked."""

    parts: list[NDArray]  # for each term: parts × levels × width
    poles: list[NDArray]
    special_noise: float  # h


@dataclass(frozen=True, eq=False)
class Residual:
    """With y scaled so that r₀² = ν, r² − r₀² is at least

    constant + 2κ·special_effect − (1 − κ)²·special_noise
        + Σ over the eigenpairs of v′[Σ weight/(γ + c) − owed/(γ + c′) − κ²·γ·special]v.
    """

    poles: list[NDArray]
    weights: list[Balls]  # positive semidefinite, so their sum is convex in γ
    specials: list[Balls]  # s*′s*
    constant: Balls
    special_effect: Balls  # s′Γ₀s*
    special_noise: Balls
    crossing: Balls  # what the constant allows for parts that are not quite orthogonal
    floor: Balls  # r² itself is never below it
    owed: dict[int, tuple[float, Balls]] = field(default_factory=dict)  # c′; by a nested term


def residual_of(
    at_centre: Derivatives,
    gammas: Sequence[Balls],
    noise: Noise,
    patterns: Sequence[Patterns],
    split: Split,
) -> Residual | None:
    scale, scores, nu = at_centre.scale, at_centre.scores, float(noise.shape.model.nu)
    parts = [span.projected(each) for span, each in zip(patterns, split.parts, strict=True)]
    remainders = [s - each.sum(0) for s, each in zip(scores, parts, strict=True)]
    shifted = [
        g + c[:, None, None] * np.eye(len(g)) for g, c in zip(gammas, split.poles, strict=True)
    ]
    effects = [each @ shift for each, shift in zip(parts, shifted, strict=True)]
    weights = [t(each) @ each * scale for each in effects]

    form, of_scores = noise_forms(noise, effects, remainders, scores)
    allowed = allowance(weights, split.poles, split.special_noise)
    if not is_positive_definite(allowed - form * scale):
        return None
    norms = (((p * p).sum((1, 2)) * c).sum() for p, c in zip(parts, split.poles, strict=True))
    crossing = scale * sum(map(_crossing, scores, parts, effects, gammas, split.poles))
    play = PLAY * sum(len(poles) * len(g) for poles, g in zip(split.poles, gammas, strict=True))
    explained = _paired(at_centre.score_squares, gammas)  # s′Γ₀s
    return Residual(
        split.poles,
        weights,
        specials=[t(each) @ each * scale for each in remainders],
        constant=-explained - scale * sum(norms) - crossing - play,
        crossing=crossing,
        special_effect=_paired([s @ g for s, g in zip(scores, gammas, strict=True)], remainders)
        * scale,
        special_noise=Balls.exact(split.special_noise),
        floor=nu - explained - of_scores * scale,
    )


def _paired(first: Sequence[Balls], second: Sequence[Balls]) -> Balls:
    return sum(((a * b).sum() for a, b in zip(first, second, strict=True)), Balls.exact(0.0))


def noise_forms(
    noise: Noise, effects: Sequence[Array], remainders: Sequence[Array], scores: Sequence[Array]
) -> tuple[Balls, Balls]:
    """(z − s)′C(z − s) as a form in each E = (Γ + c)⁻¹ − (Γ₀ + c)⁻¹ and κ − 1; and s′Cs."""
    vectors = [
        joined([*(moved(each[i]) for i in range(len(each))), rest[..., None], s[..., None]], -1)
        for each, rest, s in zip(effects, remainders, scores, strict=True)
    ]
    form = noise.form(vectors)
    # The remainders, and the scores, lie in the range only when all terms' are added up.
    ends = np.cumsum([each.shape[-1] for each in vectors])
    identity = np.eye(len(form))
    own = np.delete(identity, np.r_[ends - 2, ends - 1], axis=1)
    adding = np.column_stack([own, identity[:, ends - 2].sum(1), identity[:, ends - 1].sum(1)])
    form = adding.T @ form @ adding
    return form[:-1, :-1], form[-1, -1]


def allowance(weights: Sequence[Array], poles: Sequence[NDArray], special_noise: float) -> Array:
    """Σ c·tr(E·weight·E) + PLAY·c²·tr E² + h(1 − κ)², as a form. Here ‖E‖ ≤ 1/c."""
    blocks = []
    for each, own_poles in zip(weights, poles, strict=True):
        width, pole = each.shape[-1], own_poles[:, None, None]
        inner = (each + PLAY * pole * np.eye(width)) * pole
        before = (inner[:, None] @ units(width)).reshape(len(pole), len(units(width)), width**2)
        forms = before @ units(width).reshape(-1, width**2).T
        blocks += [forms[i] for i in range(len(pole))]
    return block_diagonal([*blocks, np.array([[special_noise]])])


def _crossing(scores: Balls, parts: Balls, effects: Balls, gamma: Balls, poles: NDArray) -> Balls:
    """What is lost because the parts are orthogonal only up to rounding.

    With A = P(Γ₀ + c) and N = (Γ + c)⁻¹, z′Γz has the cross terms tr(A₁N₁ΓN₂A₂′) and 2κ·tr(ANΓs*′),
    and 2s′Γ₀z has 2·tr((s − P)Γ₀NA′). Here ‖N‖ ≤ 1/c and ‖NΓ‖ ≤ 1.
    """
    with_others = (t(effects)[:, None] @ effects[None]).size.sum((2, 3)) * (1 - np.eye(len(poles)))
    with_special = (t(effects) @ (scores - parts.sum(0))).size.sum()
    with_scores = (t(effects) @ ((scores - parts) @ gamma)).size.sum((1, 2)) / poles
    return (with_others / np.maximum.outer(poles, poles)).sum() + (
        with_special + with_scores.sum()
    ) * 2.0
