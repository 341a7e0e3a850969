"""Shifted Cholesky factorisations at many points at once, with a-priori error bounds.

Write a term's Γ as L·diag(d)·L′. With G the Gram matrix of [ZL X y], let M = G + diag(1/d, 0, 0).
Then D = Σ log d + log det of M's leading block, and r² is M's last pivot. A computed factor R has

    |x′(R′R − M̃)x| ≤ c·Σ mⱼxⱼ²

for the matrix M̃ that was factorised, with c from `rounding_level` and mⱼ ≥ Mⱼⱼ from `_sizes`. So
factorising M − c·diag(m) gives R′R ⪯ M, and bounds D and r² from below; adding the shift bounds
them from above. "Rounding" in docs/method/cells.md has the argument.
"""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyvarcomp.design import Floats
from pyvarcomp.numerics.precision import ROUNDOFF
from pyvarcomp.provers.cells.arithmetic import DOUBLES, Arithmetic, Numbers, log_product
from pyvarcomp.provers.cells.elimination import (
    Elimination,
    Mixing,
    back_substitute,
    leading_rows,
    mix_views,
)
from pyvarcomp.provers.cells.layout import Layout

DOWN, UNSHIFTED, UP = -1, 0, 1  # the shift: for lower bounds, for estimates, for upper bounds
TINY = 2.0**-200  # stands for d = 0; it moves the criterion far less than our margins for rounding
HUGE = 2.0**200
_FLOOR = 2.0**-400  # added to each mⱼ, so that the shift covers underflow too


@dataclass(frozen=True)
class Points:
    """Doubles or Fractions, taken as exact."""

    scales: NDArray  # d: points × families, in [TINY, HUGE]; inf makes a family fixed effects
    mixing: dict[int, NDArray]  # L for each term of several columns: points × width × width
    spanned: NDArray | None = None  # points × columns: fixed ones that earlier fixed ones span
    for_estimates: bool = False  # keep `Factored.data_factor`, which can be large

    def __len__(self) -> int:
        return len(self.scales)

    def __getitem__(self, rows: Any) -> "Points":
        mixing = {term: matrices[rows] for term, matrices in self.mixing.items()}
        spanned = None if self.spanned is None else self.spanned[rows]
        return Points(self.scales[rows], mixing, spanned, self.for_estimates)


@dataclass(frozen=True)
class Factored:
    """One row for each point; NaN where the factorisation failed."""

    log_determinant: Floats  # D, less its constant, already rounded in the shift's direction
    residual: Floats  # the last pivot
    excess: Floats  # with a downward shift: x̃′Mx̃ ≤ residual + excess, at the computed solution x̃
    moments: Floats  # Σ over levels of sₐ·s_b, for s = x̃/√d: points × families × families
    noise: Floats  # an estimate of how far the shift moved the criterion
    data_factor: Floats  # the rows of R for [X y], in the upper triangles
    data_solution: Floats  # x̃ for [X y], as the sum of two doubles: points × 2 × columns

    def __getitem__(self, rows: Any) -> "Factored":
        return Factored(*(getattr(self, field.name)[rows] for field in fields(self)))

    def __setitem__(self, rows: Any, other: "Factored") -> None:
        for field in fields(self):
            getattr(self, field.name)[rows] = getattr(other, field.name)

    @staticmethod
    def joined(parts: list["Factored"]) -> "Factored":
        names = [field.name for field in fields(Factored)]
        return Factored(*(np.concatenate([getattr(p, name) for p in parts]) for name in names))


def rounding_level(layout: Layout, arithmetic: Arithmetic) -> float:
    """c: each entry's relative error in the elimination, times the longest row of R."""
    additions, widest_term = layout.depth(arithmetic), max(t.width for t in layout.terms)  # h, k
    return 1.1 * (additions + 4 * widest_term + 16) * layout.row_length * arithmetic.roundoff


def factorise(
    layout: Layout, points: Points, arithmetic: Arithmetic, level: float, shift: Any
) -> Factored:
    """Factorise M + shift·c·diag(m), for c = `level`. `shift` is for all points or for each."""
    with arithmetic.context(), np.errstate(all="ignore"):
        number = arithmetic.numbers
        mixing = {term: number(matrices) for term, matrices in points.mixing.items()}
        scales = points.scales.astype(float)  # d
        penalty = _penalty(layout, points, arithmetic)  # M − G
        magnitudes = _sizes(layout, points) + penalty.astype(float) + _FLOOR  # m
        added = penalty + number(np.reshape(shift * level, (-1, 1)) * magnitudes)
        pivots, upper, precise_solution = _solve(layout, arithmetic, mixing, added)  # x̃

        # The rest is in doubles, with margins for the conversion.
        pivots, solution = _all_positive_or_nan(pivots), precise_solution.astype(float)
        for_data = slice(layout.random_columns, None)
        remainder = (precise_solution[:, for_data] - number(solution[:, for_data])).astype(float)
        residual = pivots[:, -1]  # ρ
        excess = 2.5 * level * np.einsum("pj,pj,pj->p", magnitudes, solution, solution)  # η²
        determinant_noise = 3 * level * (magnitudes / pivots).sum(axis=1)
        return Factored(
            log_determinant=_log_determinant(layout, pivots, scales, shift),
            residual=residual,
            excess=excess,
            moments=_moments(layout, solution, 1 / scales),
            noise=layout.statistics.model.nu * excess / residual + determinant_noise,
            data_factor=upper.astype(float) if points.for_estimates else np.empty((len(points), 0)),
            data_solution=np.stack([solution[:, for_data], remainder], axis=1),
        )


def _solve(
    layout: Layout, arithmetic: Arithmetic, mixing: Mixing, added: Numbers
) -> tuple[Floats, Numbers, Numbers]:
    """The pivots; the rows of R for [X y]; and the x̃ with last entry 1 that minimises x′R′Rx."""
    pivots, eliminations = np.empty(added.shape), []
    data, inner = (
        layout.data(arithmetic).repeat(len(added), 0),
        np.arange(len(layout.statistics.data)),
    )
    data[:, inner, inner] = data[:, inner, inner] + added[:, layout.random_columns :]
    for part, columns in zip(layout.parts, layout.part_columns, strict=True):
        eliminations.append(done := Elimination(part, arithmetic, mixing, added[:, columns], data))
        pivots[:, columns], data = done.pivots.astype(float), done.data
    upper = leading_rows(data, len(inner), arithmetic)
    roots = upper[:, inner, inner]
    pivots[:, layout.random_columns :] = (roots * roots).astype(float)

    solution = arithmetic.zeros(*added.shape)
    for_data = solution[:, layout.random_columns :]
    for_data[:, -1] = arithmetic.numbers([1.0])
    back_substitute(upper[:, :-1], for_data, arithmetic)
    for done, columns in zip(eliminations, layout.part_columns, strict=True):
        solution[:, columns] = done.solution(for_data)
    return pivots, upper, solution


def _at_each_level(layout: Layout, by_family: Numbers) -> Numbers:
    return by_family.repeat([family.levels for family in layout.families], 1)


def _sizes(layout: Layout, points: Points) -> Floats:
    """width·Σᵢ Lᵢⱼ²Gᵢᵢ, which is at least the mixed Gⱼⱼ, and which no cancellation shrinks."""
    sizes = layout.diagonal(DOUBLES)
    for term, matrices in points.mixing.items():
        sizes, spans = sizes.repeat(len(points) // len(sizes), 0), layout.of_term[term]
        squares = len(spans) * matrices.astype(float) ** 2
        mix_views([sizes[:, layout.families[f].span] for f in spans], squares)
    return sizes


def _penalty(layout: Layout, points: Points, arithmetic: Arithmetic) -> Numbers:
    """diag(1/d, 0, 0). A 1 on a column that others span leaves r² as it is, and makes M regular."""
    one, is_fixed = arithmetic.numbers([1.0]), points.scales == np.inf
    precisions = one / arithmetic.numbers(np.where(is_fixed, 1, points.scales))
    precisions[is_fixed] = arithmetic.zeros(1)
    penalty = arithmetic.zeros(len(points), layout.columns)
    penalty[:, : layout.random_columns] = _at_each_level(layout, precisions)
    if points.spanned is not None:
        penalty[points.spanned] = one
    return penalty


def _all_positive_or_nan(pivots: Floats) -> Floats:
    """The error bound holds only for a factorisation that ran to its end."""
    pivots[~((pivots > 0) & (pivots < np.inf)).all(axis=1)] = np.nan
    return pivots


def _log_determinant(layout: Layout, pivots: Floats, scales: Floats, shift: Any) -> Floats:
    """D = Σ log d + Σ log pivot, over Z and under REML over X, rounded in the shift's direction."""
    leading = layout.columns - 1 if layout.statistics.model.reml else layout.random_columns
    factors = pivots[:, :leading].copy()
    factors[:, : layout.random_columns] *= _at_each_level(layout, scales)
    rounded = log_product(factors)
    return rounded + shift * ROUNDOFF * (12 * layout.columns + 40 * (1 + abs(rounded)))


def _moments(layout: Layout, solution: Floats, precisions: Floats) -> Floats:
    count = len(layout.families)
    moments = np.zeros((len(solution), count, count))
    roots = np.sqrt(precisions)
    spherical = [solution[:, f.span] * roots[:, i, None] for i, f in enumerate(layout.families)]
    for members in layout.of_term.values():
        for position, f in enumerate(members):
            for g in members[position:]:
                moments[:, f, g] = moments[:, g, f] = np.einsum(
                    "pj,pj->p", spherical[f], spherical[g]
                )
    return moments
