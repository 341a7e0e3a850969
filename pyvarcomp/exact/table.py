"""The columns of a design as exact numbers, and the moves that have been made in them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pyvarcomp.design import Design, Floats
from pyvarcomp.exact.columns import ExactColumn
from pyvarcomp.exact.combination import Multiple, as_floats, combination, exact_values
from pyvarcomp.exact.mends import Mend, Part
from pyvarcomp.exact.noise import (
    EPSILON,
    Column,
    Place,
    column_of,
    difference,
    is_short,
    nearby_decimals,
    read,
)
from pyvarcomp.exact.projection import Block
from pyvarcomp.exact.sums import ONES

Summand = tuple[Column, Block | None, Floats]  # with a coefficient for each level, or one for all


@dataclass(frozen=True)
class _Move:
    kind: str
    origin: Floats
    relation: Sequence[Summand]  # they add up to 0


class ExactTable:
    """A column that is both in X and in random terms is one `Column`, so it moves as one."""

    def __init__(self, design: Design, as_stored: bool) -> None:
        self.design, self.rows, self._as_stored = design, len(design.response), as_stored
        self._rounded: list[Mend] = []
        self._moves: dict[Column, _Move] = {}
        self._binary: set[str] = set()
        self.random: list[Column] = []  # the distinct columns of the terms
        self.terms: list[list[Column]] = []
        for a, term in enumerate(design.terms):
            self.terms.append([])
            for j, (name, values) in enumerate(zip(term.columns, term.values.T, strict=True)):
                self.terms[a].append(column := self._placed(name, values, (a, j)))
                self.random += [column] * (column not in self.random)
        self.fixed = [
            self._placed(name, design.fixed[:, j], (None, j))
            for j, name in enumerate(design.fixed_names)
        ]
        self.response = self._column("(response)", design.response)
        if design.offset is not None:
            self.response = difference(self.response, self._column("(offset)", design.offset))
        self.response.places.append((None, len(self.fixed)))
        self.weight_values, self.weights = design.weights, ONES
        if design.weights is not None:
            self.weight_values, self.weights = self._read("(weights)", self._level(design.weights))

    def data(self) -> list[ExactColumn]:
        """X and y; then the offset, unless it has been taken from y."""
        is_apart = self.response.operands and self.response not in self._moves
        last = self.response.operands if is_apart else [self.response]
        return [column.in_user_units() for column in (*self.fixed, *last)]

    def slopes(self) -> list[list[ExactColumn]]:
        return [[column.in_user_units() for column in term] for term in self.terms]

    def binary_names(self) -> tuple[str, ...]:
        names = [*self.design.fixed_names, "(response)", "(offset)", "(weights)"]
        names += [name for term in self.design.terms for name in term.columns]
        return tuple(name for name in dict.fromkeys(names) if name in self._binary)

    def was_moved(self, column: Column) -> bool:
        return column in self._moves

    def move(
        self, column: Column, kind: str, to: Sequence[Multiple], relation: Sequence[Summand] = ()
    ) -> None:
        origin = self._moves[column].origin if column in self._moves else column.values
        self._moves[column] = _Move(kind, origin, relation)
        _ = column.noise  # it is that of the column as it was given
        column.exact = combination(to)
        column.values = as_floats(column.exact, self.rows)

    def mends(self, ranks: Sequence[NDArray]) -> tuple[Mend, ...]:
        """`ranks` has each level's place in the statistics."""
        mends = list(self._rounded)
        for column, move in self._moves.items():
            change = _relative(column.values - move.origin, column.length)
            mends.append(Mend(column.name, move.kind, change, _parts(move.relation, ranks)))
        return tuple(mends)

    def _placed(self, name: str, values: Floats, place: Place) -> Column:
        column = self._column(name, values)
        column = next((other for other in self.random if _is_same(column, other)), column)
        column.places.append(place)
        return column

    def _column(self, name: str, values: Floats) -> Column:
        return column_of(name, *self._read(name, values))

    def _read(self, name: str, values: Floats) -> tuple[Floats, ExactColumn]:
        exact = read(values)
        if not (self._as_stored or is_short(exact)):
            decimals = nearby_decimals(values)
            if decimals is not None and not np.array_equal(decimals, values):
                change = _relative(decimals - values, float(np.linalg.norm(values)))
                if (mend := Mend(name, "decimals", change)) not in self._rounded:
                    self._rounded.append(mend)
                values, exact = decimals, read(decimals)
        if exact.reading == "binary":
            self._binary.add(name)
        return values, exact

    def _level(self, weights: Floats) -> Floats:
        """Weights that differ only in their last bits are equal."""
        least, most = weights.min(), weights.max()
        if self._as_stored or not 0 < most - least <= 4 * EPSILON * most:
            return weights
        change = _relative(weights / most - least / most, len(weights) ** 0.5)
        self._rounded.append(Mend("(weights)", "combination", change))
        return np.full(len(weights), least)


def _is_same(first: Column, second: Column) -> bool:
    return first.scale == second.scale and all(
        np.array_equal(first.values[rows], second.values[rows]) for rows in (slice(64), slice(None))
    )


def _relative(step: Floats, length: float) -> float:
    """To two digits; at least the last bit, below which doubles cannot show a step."""
    return float(f"{max(float(np.linalg.norm(step / length)), EPSILON):.1e}")


def _parts(relation: Sequence[Summand], ranks: Sequence[NDArray]) -> tuple[Part, ...]:
    """Nothing, if some summand is no column of the model: the statistics cannot show it then."""
    parts = []
    for column, block, coefficients in relation:
        places = [place for place in column.places if not block or place[0] in block.terms]
        if not places:
            return ()
        term, index = places[0] if block else places[-1]
        texts = np.array([str(value * column.scale) for value in exact_values(coefficients)])
        if block and term is not None:
            texts = texts[np.argsort(ranks[term])]
        parts.append(Part(term, index, tuple(texts.tolist())))
    return tuple(parts)
