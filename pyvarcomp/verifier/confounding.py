"""A confounding relation: c·W⁻¹ + Σ Z_a C_a Z_a′ vanishes, under REML on the complement of X."""

from typing import Any

from flint import fmpq, fmpq_mat

from pyvarcomp.verifier.claims import (
    exact,
    factor_semidefinite,
    require,
    square_matrix,
    whole,
)
from pyvarcomp.verifier.gram import Gram, Vector
from pyvarcomp.verifier.rationals import trace


def check_confounding(gram: Gram, relation: dict[str, Any], held: set[int | None]) -> None:
    problem, c, freed = gram.problem, exact(relation["residual"]), relation["frees"]
    matrices = {
        whole(a, 0, len(gram.order) - 1, "a term"): square_matrix(rows, problem.widths[a])
        for a, rows in relation["terms"]
    }
    require(any(any(m.entries()) for m in matrices.values()), "a confounding relation is empty")
    require(all(m == m.transpose() for m in matrices.values()), "a relation is not symmetric")
    if freed is not None:
        require(not held & set(matrices), "a term cannot be held at 0")
        _require_mix_of_others(freed, c, matrices)
    require(_squared_norm(gram, c, matrices) == 0, "a confounding relation is false")


def _require_mix_of_others(freed: int, c: fmpq, matrices: dict[int, fmpq_mat]) -> None:
    """A scalar term that is a nonnegative mix of the rest adds no covariance matrix to theirs."""
    is_negative = matrices[freed].nrows() == 1 and matrices[freed][0, 0] < 0
    require(is_negative and c >= 0, "a term cannot be held at 0")
    for term in set(matrices) - {freed}:
        factor_semidefinite(matrices[term], "a confounding relation")


def _squared_norm(gram: Gram, c: fmpq, matrices: dict[int, fmpq_mat]) -> fmpq:
    """c²ν + 2c·tr CN + tr CNCN, where N is Z′WZ, less its projection on X under REML."""
    rows: dict[int, Vector] = {}  # of C times the Gram matrix
    for term, matrix in matrices.items():
        for columns in (gram.columns(term, level) for level in range(gram.problem.levels[term])):
            for i, weights in zip(columns, matrix.tolist(), strict=True):
                rows[i] = gram.times(dict(zip(columns, weights, strict=True)))
    once = sum(row.get(i, 0) for i, row in rows.items())
    twice = sum(
        x * rows[j].get(i, 0) for i, row in rows.items() for j, x in row.items() if j in rows
    )
    if gram.problem.reml and gram.problem.fixed:
        once_more, twice_more = _projection_off_fixed(gram, rows)
        once, twice = once + once_more, twice + twice_more
    return c * c * gram.problem.nu + 2 * c * once + twice


def _projection_off_fixed(gram: Gram, rows: dict[int, Vector]) -> tuple[fmpq, fmpq]:
    """What tr CN and tr CNCN gain when N loses U(X′WX)⁻¹U′, with U = Z′WX."""
    fixed = gram.data[:-1]
    inverse = fmpq_mat([[gram.rows[i][j] for j in fixed] for i in fixed]).inv()
    mixed = fmpq_mat([[row[j] for j in fixed] for row in rows.values()])  # CU
    images = [gram.times({i: row[j] for i, row in rows.items()}) for j in fixed]
    small = inverse * fmpq_mat([[gram.rows[j][i] for i in rows] for j in fixed]) * mixed
    large = inverse * fmpq_mat([[image[i] for i in rows] for image in images]) * mixed
    return -trace(small), trace(small * small - 2 * large)
