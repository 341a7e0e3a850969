"""Variances that the likelihood cannot tell apart.

V is linear in the residual variance and the entries of each Γ. If some combination
c·W⁻¹ + Σ Z_a C_a Z_a′ vanishes (under REML, once X is projected out), the likelihood is constant
along lines, and its optimum is a ridge.
"""

import random
from dataclasses import dataclass
from itertools import combinations_with_replacement

from flint import fmpq, fmpz_mat

from pyvarcomp.exact.covariance import is_semidefinite, trace
from pyvarcomp.exact.modular import PRIMES, lift, null_vectors
from pyvarcomp.exact.statistics import as_matrix
from pyvarcomp.provers.cells.spans import Span, Spans, Vector, reduction_work

_SOLVE_WORK = 50  # nanoseconds, roughly, for an operation of an exact solution


@dataclass(frozen=True)
class Relation:
    residual: int  # c
    terms: dict[int, fmpz_mat]  # each C_a that is not 0

    def __neg__(self) -> "Relation":
        return Relation(-self.residual, {term: -matrix for term, matrix in self.terms.items()})

    def without_residual(self, other: "Relation") -> "Relation":
        """Less a multiple of another relation."""
        terms = {term: matrix * other.residual for term, matrix in self.terms.items()}
        for term, matrix in other.terms.items():
            terms[term] = terms.get(term, matrix * 0) - matrix * self.residual
        return Relation(
            0, {term: terms[term] for term in sorted(terms) if any(terms[term].entries())}
        )

    def frees(self, term: int) -> bool:
        """Is this scalar term a nonnegative mix of the rest? Then it can be held at 0."""
        others = (matrix for other, matrix in self.terms.items() if other != term)
        own = self.terms[term]
        is_negative = own.nrows() == 1 and own[0, 0] < 0
        return is_negative and self.residual >= 0 and all(map(is_semidefinite, others))


def first_freeing(relations: list[Relation]) -> tuple[int, Relation] | None:
    """A term that can be held at 0, and the relation, of either sign, that shows it."""
    signed = (each for relation in relations for each in (relation, -relation))
    return next(((term, r) for r in signed for term in reversed(r.terms) if r.frees(term)), None)


def find_relations(spans: Spans, terms: tuple[int, ...], span: Span) -> list[Relation]:
    """Guess from the quadratic forms u′V_k·u at random vectors u, then check exactly.

    The guess is made modulo a prime. A true relation holds there too, so none is missed.
    """
    layout, model = spans.layout, spans.layout.statistics.model
    # A direction orthogonal to Z feels the residual variance alone.
    with_residual = not span.has_room(model)
    entries = [
        (term, f, g)
        for term in terms
        for f, g in combinations_with_replacement(layout.of_term[term], 2)
    ]
    generator = random.Random(0)
    columns = [c for f in layout.families if f.term in terms for c in range(f.start, f.span.stop)]
    draws = [
        {c: generator.getrandbits(28) - 2**27 for c in columns} for _ in range(len(entries) + 3)
    ]

    def forms(vector: Vector) -> list[int]:
        image = spans.times(vector)
        parts = [[image.get(c, 0) for c in range(f.start, f.span.stop)] for f in layout.families]
        own = sum(weight * image.get(c, 0) for c, weight in vector.items())
        found = [(1 + (f != g)) * sum(map(int.__mul__, parts[f], parts[g])) for _, f, g in entries]
        return [spans.statistics.denominator * own] * with_residual + found

    for prime in PRIMES:
        vectors = _without_fixed_effects(spans, draws, prime) if model.reml else draws
        if vectors is None:
            continue
        rows = list(map(forms, vectors))
        relations = []
        for residues in null_vectors(rows, prime):
            vector = lift(residues, prime) or {}
            matrices: dict[int, fmpz_mat] = {}
            for position, (term, f, g) in enumerate(entries, with_residual):
                if position in vector:
                    width, i, j = (
                        model.terms[term].width,
                        *(layout.families[h].column for h in (f, g)),
                    )
                    matrix = matrices.setdefault(term, fmpz_mat(width, width))
                    matrix[i, j] = matrix[j, i] = vector[position]
            relations.append(Relation(vector.get(0, 0) * with_residual, matrices))
        if all(relation.terms and _vanishes(spans, relation) for relation in relations):
            return relations
    return []


def _without_fixed_effects(spans: Spans, vectors: list[Vector], prime: int) -> list[Vector] | None:
    """Add to each u the part in X that makes X′Wu = 0 modulo the prime; None if there is none."""
    fixed = range(spans.layout.random_columns, spans.layout.columns - 1)
    if not fixed:
        return vectors
    images = list(map(spans.times, vectors))
    spans.deadline.check(reduction_work(len(fixed), prime))
    system = [
        [*row, *(image.get(i, 0) for image in images)]
        for i, row in zip(fixed, spans.statistics.data[:-1, :-1].tolist(), strict=True)
    ]
    solutions = list(null_vectors(system, prime))
    if max(solutions[0]) < len(fixed):
        return None
    return [
        vector | {fixed[i]: weight for i, weight in solution.items() if i < len(fixed)}
        for vector, solution in zip(vectors, solutions, strict=True)
    ]


def _vanishes(spans: Spans, relation: Relation) -> bool:
    """The combination's squared Frobenius norm is c²ν + 2c·tr CN + tr CNCN, for N = Z′PZ.

    With U = Z′WX and J = (X′WX)⁻¹, N = Z′WZ − UJU′, which is never formed. Under ML, N = Z′WZ.
    """
    layout, model = spans.layout, spans.layout.statistics.model
    rows: dict[int, Vector] = {}  # of C times the Gram matrix
    for term, matrix in relation.terms.items():
        starts = [layout.families[f].start for f in layout.of_term[term]]
        for level in range(layout.terms[term].levels):
            for start, weights in zip(starts, matrix.tolist(), strict=True):
                vector = {s + level: int(w) for s, w in zip(starts, weights, strict=True)}
                rows[start + level] = spans.times(vector)
    first = fmpq(sum(row.get(i, 0) for i, row in rows.items()))
    pairs = ((i, j, x) for i, row in rows.items() for j, x in row.items() if j in rows)
    second = fmpq(sum(x * rows[j].get(i, 0) for i, j, x in pairs))
    fixed = range(layout.random_columns, layout.columns - 1)
    if model.reml and fixed:
        spans.deadline.check(_SOLVE_WORK * len(fixed) ** 2 * len(rows))
        mixed = fmpz_mat([[row.get(k, 0) for k in fixed] for row in rows.values()])  # CU
        plain = fmpz_mat([[spans.gram[i].get(k, 0) for k in fixed] for i in rows])  # U
        images = [spans.times({i: row[k] for i, row in rows.items() if k in row}) for k in fixed]
        again = fmpz_mat([[image.get(i, 0) for i in rows] for image in images])  # (Z′WZ·CU)′
        block = as_matrix(spans.statistics.data[:-1, :-1])
        # A trace is the same in any cyclic order, so take the one with the smaller matrices.
        if len(rows) < len(fixed):
            solved = block.solve(mixed.transpose()).transpose()
            once, twice = solved * plain.transpose(), solved * again
        else:
            once, twice = block.solve(plain.transpose() * mixed), block.solve(again * mixed)
        first -= trace(once)
        second += trace(once * once) - 2 * trace(twice)
    c = relation.residual * spans.statistics.denominator
    return bool(c * c * model.nu + 2 * c * first + second == 0)
