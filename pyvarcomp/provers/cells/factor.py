"""Shifted Cholesky factorisations at many points at once, with a-priori error bounds.

Write a term's Γ as L·diag(d)·L′. With G the Gram matrix of [ZL X y], let M = G + diag(1/d, 0, 0).
Then D = Σ log d + log det of M's leading block, and r² is M's last pivot. A computed factor R has

    |x′(R′R − M̃)x| ≤ c·Σ mⱼxⱼ²

for the matrix M̃ that was factorised, with c from `rounding_level` and mⱼ ≥ Mⱼⱼ from `_mixed`. So
factorising M − c·diag(m) gives R′R ⪯ M, and bounds D and r² from below; adding the shift bounds
them from above. "Rounding" in docs/method/cells.md has the argument.
"""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyvarcomp.design import Floats
from pyvarcomp.provers.cells.arithmetic import ROUNDOFF, Arithmetic, log_product
from pyvarcomp.provers.cells.layout import Blocks, Layout, piece_length

DOWN, UNSHIFTED, UP = -1, 0, 1  # the shift: for lower bounds, for estimates, for upper bounds
TINY = 2.0**-200  # stands for d = 0; it moves the criterion far less than our margins for rounding
HUGE = 2.0**200
_FLOOR = 2.0**-400  # added to each mⱼ, so that the shift covers underflow too
_LONG_ROW = 64


@dataclass(frozen=True)
class Points:
    """Doubles or Fractions, taken as exact."""

    scales: NDArray  # d: points × families, in [TINY, HUGE]; inf makes a family fixed effects
    mixing: dict[int, NDArray]  # L for each term of several columns: points × width × width
    spanned: NDArray | None = None  # points × columns: fixed ones that earlier fixed ones span

    def __len__(self) -> int:
        return len(self.scales)

    def __getitem__(self, rows: Any) -> "Points":
        mixing = {term: matrices[rows] for term, matrices in self.mixing.items()}
        spanned = None if self.spanned is None else self.spanned[rows]
        return Points(self.scales[rows], mixing, spanned)


@dataclass(frozen=True)
class Factored:
    """One row for each point; NaN where the factorisation failed."""

    log_determinant: Floats  # D, less its constant, already rounded in the shift's direction
    residual: Floats  # the last pivot
    excess: Floats  # with a downward shift: x̃′Mx̃ ≤ residual + excess, at the computed solution x̃
    moments: Floats  # Σ over levels of sₐ·s_b, for s = x̃/√d: points × families × families
    noise: Floats  # an estimate of how far the shift moved the criterion
    data_factor: Floats  # the rows of R for [X y], as upper-triangular matrices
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
    additions, widest_term = layout.depth, max(term.width for term in layout.terms)  # h and k
    return 1.1 * (additions + 2 * widest_term + 16) * layout.row_length * arithmetic.roundoff


def factorise(
    layout: Layout, points: Points, arithmetic: Arithmetic, level: float, shift: Any
) -> Factored:
    """Factorise M + shift·c·diag(m), for c = `level`. `shift` is for all points or for each."""
    with arithmetic.context(), np.errstate(all="ignore"):
        number = arithmetic.numbers
        mixing = {term: number(matrices) for term, matrices in points.mixing.items()}
        gram = _mixed(layout, layout.blocks(arithmetic), mixing, len(points))  # G
        scales = number(points.scales)  # d
        precisions = 1 / scales
        penalty = _penalty(layout, precisions, points.spanned, arithmetic)  # M − G
        magnitudes = gram.diagonal + penalty + number([_FLOOR])  # m
        shifted_penalty = penalty + number(np.reshape(shift * level, (-1, 1))) * magnitudes
        pivots, multipliers, upper = _eliminate(layout, gram, shifted_penalty)
        precise_solution = _back_substitute(layout, multipliers, upper)  # x̃

        # The rest is in doubles, with margins for the conversion.
        pivots, magnitudes = _all_positive_or_nan(pivots.astype(float)), magnitudes.astype(float)
        solution, data = precise_solution.astype(float), len(layout.statistics.data)
        remainder = (precise_solution[:, -data:] - number(solution[:, -data:])).astype(float)
        residual = pivots[:, -1]  # ρ
        excess = 2.5 * level * (magnitudes * solution * solution).sum(axis=1)  # η²
        determinant_noise = 3 * level * (magnitudes / pivots).sum(axis=1)
        return Factored(
            log_determinant=_log_determinant(layout, pivots, scales.astype(float), shift),
            residual=residual,
            excess=excess,
            moments=_moments(layout, solution, precisions.astype(float)),
            noise=layout.statistics.model.nu * excess / residual + determinant_noise,
            data_factor=_rescaled(upper[:, -data:, -data:].astype(float), pivots[:, -data:]),
            data_solution=np.stack([solution[:, -data:], remainder], axis=1),
        )


def _at_each_level(layout: Layout, by_family: NDArray) -> NDArray:
    return np.repeat(by_family, [family.levels for family in layout.families], axis=1)


def _penalty(
    layout: Layout, precisions: NDArray, spanned: NDArray | None, arithmetic: Arithmetic
) -> NDArray:
    """diag(1/d, 0, 0). A 1 on a column that others span leaves r² as it is, and makes M regular."""
    penalty = np.tile(arithmetic.numbers([0.0]), (len(precisions), layout.columns))
    penalty[:, : layout.random_columns] = _at_each_level(layout, precisions)
    if spanned is not None:
        penalty[spanned] = arithmetic.numbers([1.0])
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


def _rescaled(rows: Floats, pivots: Floats) -> Floats:
    """Rows of R itself, whose diagonal is the root of the pivots."""
    rows *= (np.sqrt(pivots) / np.diagonal(rows, axis1=1, axis2=2))[:, :, None]
    return rows


def _mixed(layout: Layout, blocks: Blocks, mixing: dict[int, NDArray], count: int) -> Blocks:
    """The Gram matrix of ZL. Its `diagonal` is width·Σᵢ Lᵢⱼ²Gᵢᵢ, which no cancellation shrinks."""
    links, tails, chained = dict(blocks.links), list(blocks.tails), len(layout.chain)
    dense, diagonal = np.repeat(blocks.dense, count, axis=0), blocks.diagonal
    for term, matrices in mixing.items():
        members = layout.of_term[term]
        spans = [layout.families[f].span for f in members]
        diagonal = np.repeat(diagonal, count // len(diagonal), axis=0)
        _mix_views([diagonal[:, span] for span in spans], len(members) * matrices * matrices)
        if members[0] < chained:
            tails[members[0] : members[-1] + 1] = _mix([tails[f] for f in members], matrices)
            own = [_mix([links[min(f, g), max(f, g)] for g in members], matrices) for f in members]
            for other in range(chained):
                keys = [(min(f, other), max(f, other)) for f in members]
                if other in members:
                    column = _mix([row[other - members[0]] for row in own], matrices)
                else:
                    column = _mix([links[key] for key in keys], matrices)
                links.update(zip(keys, column, strict=True))
        else:
            offset = layout.chain_columns
            spans = [slice(span.start - offset, span.stop - offset) for span in spans]
            tails = [np.repeat(tail, count // len(tail), axis=0) for tail in tails]
            for array in (*tails, dense, dense.transpose(0, 2, 1)):
                _mix_views([array[:, span] for span in spans], matrices)
    return Blocks(links, tails, dense, diagonal)


def _mix(parts: list[NDArray], matrices: NDArray) -> list[NDArray]:
    """For each j, Σᵢ parts[i]·Lᵢⱼ."""
    if all(len(part) == 1 for part in parts):  # the same at every point, so BLAS can mix them
        stacked, shape = np.concatenate(parts).reshape(len(parts), -1), parts[0].shape[1:]
        return [(matrices[:, :, j] @ stacked).reshape(-1, *shape) for j in range(len(parts))]
    matrices = matrices.reshape(*matrices.shape, *[1] * (parts[0].ndim - 1))
    mixed = [parts[0] * matrices[:, 0, j] for j in range(len(parts))]
    for i, part in enumerate(parts[1:], 1):
        for j, total in enumerate(mixed):
            total += part * matrices[:, i, j]
    return mixed


def _mix_views(views: list[NDArray], matrices: NDArray) -> None:
    for view, mixed in zip(views, _mix(views, matrices), strict=True):
        view[...] = mixed


def _eliminate(layout: Layout, blocks: Blocks, added: NDArray) -> tuple[NDArray, list, NDArray]:
    """All the pivots; each chain family's row over its pivot; and the dense triangular factor."""
    links, tails, dense = blocks.links, blocks.tails, blocks.dense
    inner = np.arange(layout.dense)
    dense[:, inner, inner] += added[:, layout.chain_columns :]
    pivots, multipliers = [], []
    for f, family in enumerate(layout.chain):
        pivot = links[f, f] + added[:, family.span]
        later = range(f + 1, len(layout.chain))
        ratios = {g: links[f, g] / pivot for g in later}
        tail = tails[f] / pivot[:, None]
        for g, ratio in ratios.items():
            nesting = layout.ancestors.get((family.term, layout.chain[g].term))
            tails[g] = tails[g] - _to_ancestors(ratio[:, None] * tails[f], nesting)
            for h in range(g, len(layout.chain)):
                links[g, h] = links[g, h] - _to_ancestors(ratio * links[f, h], nesting)
        for start in range(0, family.levels, length := piece_length(family.levels)):
            piece = slice(start, start + length)
            dense -= tail[:, :, piece] @ tails[f][:, :, piece].transpose(0, 2, 1)
        pivots.append(pivot)
        multipliers.append((ratios, tail))
    dense_pivots, upper = _dense_factor(dense)
    return np.hstack([*pivots, dense_pivots]), multipliers, upper


def _to_ancestors(values: NDArray, nesting: tuple[NDArray, NDArray] | None) -> NDArray:
    return values if nesting is None else np.add.reduceat(values, nesting[1], axis=-1)


def _dense_factor(dense: NDArray) -> tuple[NDArray, NDArray]:
    """The pivots, and R with its rows scaled. Only the upper triangles mean anything."""
    if dense.dtype == float and dense.shape[1] > 3:
        try:
            upper = np.linalg.cholesky(dense.transpose(0, 2, 1)).transpose(0, 2, 1)
            return np.diagonal(upper, axis1=1, axis2=2) ** 2, upper
        except np.linalg.LinAlgError:
            pass  # LAPACK does not say which point failed; the loop below lets the others through
    if dense.shape[1] > _LONG_ROW:  # the sums below run down columns, so keep those together
        dense = np.ascontiguousarray(dense.transpose(0, 2, 1)).transpose(0, 2, 1)
    for i in range(1, dense.shape[1]):
        ratios = dense[:, :i, i] / np.diagonal(dense, axis1=1, axis2=2)[:, :i]
        dense[:, i, i:] -= _combined_rows(ratios, dense[:, :i, i:])
    return np.diagonal(dense, axis1=1, axis2=2), dense


def _combined_rows(weights: NDArray, rows: NDArray) -> NDArray:
    """Σᵢ weightsᵢ·rowᵢ at each point. Without BLAS, einsum is the quicker on long sums."""
    if rows.dtype == np.longdouble and rows.shape[1] > _LONG_ROW:
        return np.einsum("pi,pij->pj", weights, rows)
    return (weights[:, None] @ rows)[:, 0]


def _back_substitute(layout: Layout, multipliers: list, upper: NDArray) -> NDArray:
    """x̃ with last entry 1, which minimises x′R′Rx."""
    dense = np.ones((len(upper), layout.dense), upper.dtype)
    for i in range(layout.dense - 2, -1, -1):
        dense[:, i] = -(upper[:, i, i + 1 :] * dense[:, i + 1 :]).sum(axis=1) / upper[:, i, i]
    solved: dict[int, NDArray] = {}
    for f, (ratios, tail) in reversed(list(enumerate(multipliers))):
        solved[f] = -(dense[:, None] @ tail)[:, 0]
        for g, ratio in ratios.items():
            nesting = layout.ancestors.get((layout.chain[f].term, layout.chain[g].term))
            solved[f] -= ratio * (solved[g] if nesting is None else solved[g][:, nesting[0]])
    return np.hstack([*reversed(solved.values()), dense])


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
