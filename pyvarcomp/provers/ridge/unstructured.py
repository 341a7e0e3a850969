"""A block that can stand in for the residual, so that V = Z(I ⊗ Σ)Z′ for any Σ ≻ 0.

With X the matrix Σ relative to Σ₀, φ(x) = 1/x + log x − 1, and Λ the gradient at Σ₀,

    d − d₀ ≥ min over Σ of [ a·tr φ(X) + ⟨Σ₀ΛΣ₀, Σ₀⁻¹ − Σ⁻¹⟩ ] = a·log det(I − ΛΣ₀/a) + tr ΛΣ₀.

docs/method/ridge.md derives it, and the weight a. Everything but the logarithm is exact.
"""

from collections import defaultdict
from dataclasses import replace

import numpy as np
from flint import arb, fmpq, fmpq_mat

from pyvarcomp.exact.covariance import is_semidefinite, trace
from pyvarcomp.exact.limbs import Integers
from pyvarcomp.exact.statistics import Statistics, as_array, as_matrix, product
from pyvarcomp.numerics.precision import precision, round_down
from pyvarcomp.provers.cells.degeneracy import Degeneracy
from pyvarcomp.provers.proof import QUICK_WORK, Proof

Pattern = tuple[fmpq_mat, Integers]  # some levels' Z′WZ, and their Z′WT over the denominator

_VERIFIER_ROOM = 4e-8


def when_unstructured(degeneracy: Degeneracy, found: Proof) -> Proof | None:
    """`found` with a lower bound, if one block is all there is, and that bound applies."""
    surface = degeneracy.surface
    if len(degeneracy.terms) != 1 or found.optimum is None:
        return None
    statistics = surface.statistics.of_terms(degeneracy.terms)
    levels, width, columns = statistics.groups[0].shape
    work = 300.0 * (width * columns) ** 2 * (levels + 20 * columns)
    surface.deadline.with_grace(QUICK_WORK).check(work)
    drop = _drop(statistics, found.optimum[degeneracy.terms[0]])
    if drop is None or (evaluation := surface.evaluate(found.optimum)) is None:
        return None
    with precision(128):
        lower = round_down(evaluation.criterion + drop - _VERIFIER_ROOM)
    if lower < found.lower:
        return None
    evidence = {key: found.evidence[key] for key in ("order", "bases", "relations")}
    return replace(found, method="unstructured", lower=lower, evidence=evidence)


def _drop(statistics: Statistics, gamma: fmpq_mat) -> arb | None:
    model, patterns = statistics.model, _patterns(statistics)
    whole, sums = max(patterns, key=lambda pattern: pattern[0].rank())
    if whole.det() == 0 or sum(own.rank() * len(s) for own, s in patterns) != model.rows:
        return None
    if any(own * whole.solve(own) != own for own, _ in patterns):  # W⁻¹ is not Z·whole⁻¹·Z′
        return None
    sigma, (gradient, residual) = gamma + whole.inv(), _gradient(statistics, patterns, gamma)
    spanned, squares = _beyond_fixed(sums)
    regular = trace((whole * sigma * whole).solve(squares)) / statistics.denominator**2
    weight = len(sums) - model.reml * spanned - model.nu * (1 - regular / residual)
    left = weight * sigma.inv() - gradient
    if not (weight > 0 and is_semidefinite(left) and left.det() > 0):
        return None
    with precision(128):
        return weight * arb((left * sigma / weight).det()).log() + trace(gradient * sigma)


def _patterns(statistics: Statistics) -> list[Pattern]:
    alike = defaultdict(list)
    for level, own in enumerate(statistics.own(0)):
        alike[tuple(own.ravel())].append(level)
    return [
        (_over(statistics.own(0)[each[0]], statistics.denominator), statistics.groups[0][each])
        for each in alike.values()
    ]


def _gradient(
    statistics: Statistics, patterns: list[Pattern], gamma: fmpq_mat
) -> tuple[fmpq_mat, fmpq]:
    """Λ = Σ (Mⱼⱼ − sⱼsⱼ′·ν/r²), and r². Z′V⁻¹ is (I + Z′WZ·Γ)⁻¹·Z′W at each level."""
    model, denominator = statistics.model, statistics.denominator
    identity = _over(np.eye(gamma.nrows(), dtype=int), 1)
    gram, gradient, scores = _over(statistics.data, denominator), 0 * identity, []
    for own, sums in patterns:
        shrink = (identity + own * gamma).inv()
        gradient += shrink * own * len(sums)
        for level in (_over(each, denominator) for each in sums):
            scores.append(shrink * level)
            gram -= level.transpose() * gamma * scores[-1]
    # G⁻¹ is the padded (X′V⁻¹X)⁻¹ plus xx′/r², for x = (−β̂, 1).
    inverse, last = gram.inv(), gram.nrows() - 1
    residual, column = 1 / inverse[last, last], fmpq_mat([inverse.tolist()[last]])
    of_response = column.transpose() * column * residual
    form = model.nu * of_response + model.reml * (inverse - of_response)
    return gradient - sum((s * form * s.transpose() for s in scores), 0 * identity), residual


def _beyond_fixed(sums: Integers) -> tuple[int, fmpq_mat]:
    """The rank of X's entries as vectors over the levels, and y's squares beyond their span."""
    width = sums.shape[1]
    entries = sums.swapaxes(1, 2).reshape(len(sums), -1)
    gram = product(entries.T, entries)
    echelon, _, rank = as_matrix(gram[:-width, :-width]).rref()
    pivots = [int(np.flatnonzero(row)[0]) for row in as_array(echelon)[:rank]]
    squares, border = _over(gram[-width:, -width:], 1), _over(gram[pivots, -width:], 1)
    if rank:
        squares -= border.transpose() * _over(gram[np.ix_(pivots, pivots)], 1).solve(border)
    return rank, squares


def _over(numerators: Integers, denominator: int) -> fmpq_mat:
    return fmpq_mat(as_matrix(numerators)) / denominator
