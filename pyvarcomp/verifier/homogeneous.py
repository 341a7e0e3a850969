"""D and 1/r² for scalar terms, with the residual variance ω as one variance among the others.

Adding t·zz′ to V multiplies det V by 1 + t·z′V⁻¹z, and takes a rank-one matrix from the Gram matrix
in V⁻¹. A fixed effect is the limit t → ∞, and is passed over if earlier ones span it.
"""

from collections.abc import Iterable
from functools import cache, lru_cache
from typing import Any

from flint import arb, fmpq

from pyvarcomp.numerics.precision import precision
from pyvarcomp.verifier.problem import Problem

Rows = dict[int, dict[int, Any]]  # the upper triangle, without its zeros
Ratios = tuple[fmpq | None, ...]  # None is infinite


class Homogeneous:
    def __init__(self, problem: Problem, units: dict[int, fmpq]) -> None:
        """Only the terms in `units` are in the model. The one with most levels goes first."""
        self.problem, self.units = problem, units
        self.order = sorted(units, key=lambda a: -problem.levels[a])
        self.columns, start = {}, 0
        for a in self.order:
            self.columns[a] = range(start, start := start + problem.levels[a])
        self.data = range(start, start + problem.fixed + 1)
        self.rows: Rows = {i: {i: fmpq(0)} for i in range(self.data.stop)}
        blocks = [(self.columns[a], problem.groups[a]) for a in units]
        for columns, block in (*blocks, (self.data, problem.data)):
            for i, row in zip(columns, block.tolist(), strict=True):
                self.rows[i] |= {j: x for j, x in zip(self.data, row, strict=True) if x and j >= i}
        for (a, b), (levels, products) in problem.overlaps.items():
            for (i, j), x in zip(levels, products.entries(), strict=False):
                if a in units and b in units and x:
                    first, second = sorted((self.columns[a][i], self.columns[b][j]))
                    self.rows[first][second] = x
        self._dependent = cache(self._dependent_columns)
        self._after = lru_cache(512)(self._after_terms)

    def at(self, variances: Ratios) -> tuple[arb, arb]:
        """From ω and each τ. An infinite τ leaves D undefined."""
        for bits in (192, 512, 2048, 2**14):
            with precision(bits):
                determinant, inverse = self._at(variances, bits)
            if determinant.rad() < 2.0**-90 and inverse.rel_accuracy_bits() > 90:
                break
        return determinant, inverse

    def _at(self, variances: Ratios, bits: int) -> tuple[arb, arb]:
        omega, taus = variances[0], dict(zip(self.units, variances[1:], strict=True))
        ratios = tuple(taus[a] and taus[a] * self.units[a] / omega for a in self.order)
        dependent = self._dependent(tuple(a for a in self.order if taus[a] is None))
        rows, determinant = self._after(ratios, dependent, bits)
        rows = _copied(rows)
        information = _absorb(rows, (i for i in self.data[:-1] if i not in dependent), None)
        determinant *= arb(omega) ** self.problem.nu * (information if self.problem.reml else 1)
        return determinant.log(), omega / rows[self.data[-1]][self.data[-1]]

    def _dependent_columns(self, terms: tuple[int, ...]) -> frozenset[int]:
        rows, dependent = _copied(self.rows), set()
        for i in (*(i for a in terms for i in self.columns[a]), *self.data[:-1]) if terms else ():
            if rows[i][i]:
                _absorb(rows, [i], None)
            else:
                dependent.add(i)
        return frozenset(dependent)

    def _after_terms(
        self, ratios: Ratios, dependent: frozenset[int], bits: int
    ) -> tuple[Rows, arb]:
        if not ratios:
            return {i: {j: arb(x) for j, x in row.items()} for i, row in self.rows.items()}, arb(1)
        before, determinant = self._after(ratios[:-1], dependent, bits)
        columns, ratio = self.columns[self.order[len(ratios) - 1]], ratios[-1]
        rows = _copied(before)
        if ratio is None or ratio > 0:
            kept = (i for i in columns if i not in dependent)
            determinant *= _absorb(rows, kept, None if ratio is None else arb(ratio))
        return {i: row for i, row in rows.items() if i not in columns}, determinant


def _copied(rows: Rows) -> Rows:
    return {i: dict(row) for i, row in rows.items()}


def _absorb(rows: Rows, columns: Iterable[int], ratio: arb | None) -> Any:
    """Update the later rows in place, and return the product of the pivots."""
    determinant = 1
    for i in columns:
        (_, own), *later = sorted(rows[i].items())
        pivot = own if ratio is None else 1 + ratio * own
        weight = (1 if ratio is None else ratio) / pivot
        determinant *= pivot
        for n, (j, entry) in enumerate(later):
            row, scaled = rows[j], weight * entry
            for k, other in later[n:]:
                row[k] = row.get(k, 0) - scaled * other
    return determinant
