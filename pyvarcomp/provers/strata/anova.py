"""The analysis of variance of a balanced design, exactly.

On each *stratum*, ω·V is a multiple λ of the identity, and λ is linear in the variances. If X is
the sum of its projections on the strata, least squares gives β̂ whatever the variances, and

    −2 log-likelihood = Σ (freedom·log λ + square/λ) + a constant.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from flint import fmpq, fmpq_mat

from pyvarcomp.exact.statistics import Statistics, as_matrix
from pyvarcomp.provers.proof import Deadline
from pyvarcomp.provers.strata.lattice import Part, Space, UnbalancedError, intersections


@dataclass(frozen=True)
class Stratum:
    coefficients: tuple[fmpq, ...]  # of the residual variance, then of each term's, in λ
    freedom: int  # under REML, less the fixed effects that lie in it
    square: fmpq  # of the least-squares residual


@dataclass(frozen=True)
class Anova:
    strata: list[Stratum]  # those with some freedom
    effects: list[fmpq]  # β̂
    normal: fmpq_mat  # X′WX
    normal_parts: dict[tuple[fmpq, ...], fmpq_mat]  # its part in each stratum, by coefficients


def analyse(statistics: Statistics, deadline: Deadline) -> Anova:
    """Raises UnbalancedError unless the terms and X commute."""
    model, fixed = statistics.model, len(statistics.data) - 1
    pieces = _strata(statistics, intersections(statistics, deadline))
    # X lies in the sum of its projections, so it is that sum if their dimensions add up to p.
    ranks = [_leading(gram).rank() for _, gram in pieces.values()]
    if sum(ranks) != fixed:
        raise UnbalancedError
    normal = fmpq_mat(as_matrix(statistics.data[:-1, :-1]))
    effects = normal.solve(fmpq_mat(as_matrix(statistics.data[:-1, -1:]))).entries()
    residual = fmpq_mat(fixed + 1, 1, [*effects, -1])
    strata, parts = [], {}
    for (owners, (dimension, gram)), rank in zip(pieces.items(), ranks, strict=True):
        sizes = dict(owners)
        slopes = (fmpq(sizes.get(a, 0), statistics.denominator) for a in range(len(model.terms)))
        square = (residual.transpose() * gram * residual)[0, 0] / statistics.denominator
        coefficients = (fmpq(1), *slopes)
        if freedom := dimension - model.reml * rank:
            strata.append(Stratum(coefficients, freedom, square))
        if rank:
            parts[coefficients] = _leading(gram) / statistics.denominator
    strata.sort(key=lambda stratum: stratum.coefficients)
    return Anova(strata, effects, normal / statistics.denominator, parts)


def _strata(
    statistics: Statistics, spaces: dict[frozenset[Part], Space]
) -> dict[frozenset[Part], tuple[int, fmpq_mat]]:
    """Each stratum's dimension, and the cross-products of [X y] within it.

    A space is the orthogonal sum of its own stratum and the strata of the spaces inside it.
    """
    totals = {
        owners: (len(space.vectors), _projected(statistics, space))
        for owners, space in spaces.items()
    }
    totals[frozenset()] = statistics.model.rows, fmpq_mat(as_matrix(statistics.data))
    strata: dict[frozenset[Part], tuple[int, fmpq_mat]] = {}
    for owners in sorted(totals, key=len, reverse=True):
        dimension, gram = totals[owners]
        for inner, (inner_dimension, inner_gram) in strata.items():
            if owners < inner:
                dimension, gram = dimension - inner_dimension, gram - inner_gram
        if dimension:
            strata[owners] = dimension, gram
    return strata


def _projected(statistics: Statistics, space: Space) -> fmpq_mat:
    """T′ΠT = Σ (T′w)(T′w)′/|w|², over the statistics' denominator."""
    sums, width = statistics.groups[space.part[0]][:, 0], len(statistics.data)
    by_norm = defaultdict(list)
    for vector in space.vectors:
        by_norm[space.norm(vector)].append(
            sums[vector[0][0]] if len(vector) == 1 else sum(c * sums[j] for j, c in vector)
        )
    total = fmpq_mat(width, width)
    for norm, rows in by_norm.items():
        matrix = as_matrix(np.array(rows, object))
        total += fmpq_mat(matrix.transpose() * matrix) / norm
    return total


def _leading(gram: fmpq_mat) -> fmpq_mat:
    size = gram.nrows() - 1
    return fmpq_mat(size, size, [entry for row in gram.tolist()[:-1] for entry in row[:-1]])
