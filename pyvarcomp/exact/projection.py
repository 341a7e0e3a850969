"""Least squares in floats on columns of Z and X. It proposes dependences, and proves nothing."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyvarcomp.design import Floats
from pyvarcomp.exact.noise import Column

Check = Callable[[], None]  # raises when the time is up

_LOST_IN_LEVEL = 2.0**-47  # of what cancelled: a remainder below this is no direction
_CONVERGED = 1e-12


@dataclass(frozen=True, eq=False)
class Block:
    """Some columns of the terms on one factor, each with a coefficient for every level."""

    terms: tuple[int, ...]
    codes: NDArray[np.intp]
    levels: int
    columns: tuple[Column, ...]

    def sums(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.codes, values, self.levels), float)

    def meets(self, rows: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """For each level: is one of these rows in it?"""
        return np.bincount(self.codes[rows], minlength=self.levels) > 0

    @cached_property
    def basis(self) -> tuple[list[Floats], Floats]:
        """Columns that are orthonormal or 0 in each level, and their coefficients in `columns`."""
        width = len(self.columns)
        units: list[Floats] = []
        recipes = np.zeros((width, width, self.levels))
        lengths = np.sqrt([self.sums(column.values**2) for column in self.columns])
        for k, column in enumerate(self.columns):
            rest, recipes[k, k] = column.values, 1
            for j in [*range(k)] * 2:
                along = self.sums(units[j] * rest)
                rest = rest - along[self.codes] * units[j]
                recipes[k] -= along * recipes[j]
            length = np.sqrt(self.sums(rest**2)) if k else lengths[0]
            is_new = length > _LOST_IN_LEVEL * (np.abs(recipes[k]) * lengths).sum(axis=0)
            inverse = is_new / np.where(is_new, length, 1)
            units.append(rest * inverse[self.codes])
            recipes[k] *= inverse
        return units, recipes

    def has_room(self) -> NDArray[np.bool_]:
        """For each level: are there more rows than the columns span?"""
        ranks = (np.diagonal(self.basis[1]) != 0).sum(axis=1)
        return np.bincount(self.codes, minlength=self.levels) > ranks


class RandomSpan:
    """The span of some blocks: level by level for one, by conjugate gradients for several."""

    def __init__(self, blocks: Sequence[Block], check: Check) -> None:
        self.blocks, self.check = [block for block in blocks if block.columns], check
        self._units = [(block, unit) for block in self.blocks for unit in block.basis[0]]

    def remainders(self, columns: Sequence[Floats]) -> Floats:
        """What lies outside the span, with a row for each column."""
        rest = np.array(columns)
        for row, amounts in zip(rest, self._amounts(columns), strict=True):
            self.check()
            for (block, unit), amount in zip(self._units, amounts, strict=True):
                row -= amount[block.codes] * unit
        return rest

    def coefficients(self, values: Floats) -> list[Floats]:
        """For each column of each block, at each level."""
        amounts, found = iter(self._amounts([values])[0]), []
        for block in self.blocks:
            own = np.array([next(amounts) for _ in block.columns])
            found += list(np.einsum("kl,kjl->jl", own, block.basis[1]))
        return found

    def _amounts(self, columns: Sequence[Floats]) -> list[list[Floats]]:
        products = []
        for values in columns:
            self.check()
            products.append([block.sums(unit * values) for block, unit in self._units])
        if len(self.blocks) < 2 or not products:
            return products
        lengths = np.array([np.linalg.norm(values) for values in columns])
        solution = self._solve(np.column_stack([np.concatenate(p) for p in products]), lengths)
        cuts = np.cumsum([block.levels for block, _ in self._units])[:-1]
        return [np.split(column, cuts) for column in solution.T]

    @cached_property
    def _gram(self) -> Any:
        from scipy import sparse

        rows = np.arange(len(self._units[0][1]) + 1)
        matrix = sparse.hstack(
            [sparse.csr_matrix((u, b.codes, rows), (len(u), b.levels)) for b, u in self._units],
            format="csr",
        )
        return (matrix.T @ matrix).tocsr()

    def _solve(self, residual: Floats, lengths: Floats) -> Floats:
        """The equations are singular but consistent, so a column must stop once it converges."""
        solution, direction = np.zeros_like(residual), residual.copy()
        active, squares = np.arange(len(lengths)), (residual**2).sum(axis=0)
        for _ in range(4 * len(residual) + 100):
            self.check()
            if not (is_open := squares > (_CONVERGED * lengths[active]) ** 2).all():
                active, squares = active[is_open], squares[is_open]
                residual, direction = residual[:, is_open], direction[:, is_open]
            if not len(active):
                break
            image = self._gram @ direction
            curvature = (direction * image).sum(axis=0)
            step = np.divide(squares, curvature, np.zeros(len(active)), where=curvature > 0)
            solution[:, active] += step * direction
            residual = residual - step * image
            before, squares = squares, (residual**2).sum(axis=0) * (curvature > 0)
            direction = residual + squares / before * direction
        return solution


class Regression:
    """On `shared` columns, with one coefficient each and independent of the rest, and a span."""

    def __init__(self, shared: Sequence[Column], span: RandomSpan) -> None:
        self.shared, self.span = list(shared), span
        self.regressors: list[tuple[Column, Block | None]] = [(c, None) for c in shared]
        self.regressors += [(c, block) for block in span.blocks for c in block.columns]
        if shared:
            self._factors = np.linalg.qr(span.remainders([c.values for c in shared]).T)

    def solve(self, values: Floats) -> list[Floats]:
        """An array of coefficients for each of `regressors`."""
        slopes = np.zeros(0)
        if self.shared:
            from scipy.linalg import solve_triangular

            orthogonal, triangle = self._factors
            along = self.span.remainders([values])[0] @ orthogonal
            slopes = solve_triangular(triangle, along, check_finite=False)
            values = values - sum(b * c.values for b, c in zip(slopes, self.shared, strict=True))
        return [*slopes[:, None], *self.span.coefficients(values)]

    def total(self, coefficients: Sequence[Floats], of: Callable[[Column], Floats]) -> Floats:
        """Σ coefficient · of(column), in each row."""
        total = np.zeros(1)
        for (column, block), amounts in zip(self.regressors, coefficients, strict=True):
            total = total + (amounts[block.codes] if block else amounts) * of(column)
        return total

    def fitted(self, coefficients: Sequence[Floats]) -> Floats:
        return self.total(coefficients, lambda column: column.values)
