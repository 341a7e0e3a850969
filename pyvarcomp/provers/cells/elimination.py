"""Cholesky's method on one part of a design, at many points at once and in any arithmetic.

The chain's columns are mixed by L first. The crossed terms' are mixed once the chain is eliminated,
so that the tails of scalar terms are the same at every point.
"""

from typing import NamedTuple

import numpy as np

from pyvarcomp.provers.cells.arithmetic import DOUBLES, Arithmetic, Numbers
from pyvarcomp.provers.cells.parts import Part

Mixing = dict[int, Numbers]  # L for each term of several columns: points × width × width


class _Row(NamedTuple):
    """A chain family, as it stood when it was eliminated."""

    pivot: Numbers
    ratios: dict[int, Numbers]  # its links to later families, over the pivot
    tail: Numbers


class Elimination:
    """`pivots` are those of the part's own columns. `data` is what is left for X and y."""

    def __init__(
        self, part: Part, arithmetic: Arithmetic, mixing: Mixing, added: Numbers, data: Numbers
    ) -> None:
        """`added` goes on the diagonal, and `data` is what earlier parts left."""
        self._part, self._arithmetic = part, arithmetic
        self._mixing = {a: m for a, m in mixing.items() if part.of_term[a][0] >= len(part.chain)}
        self.pivots = arithmetic.zeros(*added.shape)
        dense, crossed = part.blocks(arithmetic).dense.repeat(len(added), 0), part.crossed
        dense[:, crossed:, crossed:] = data
        self._rows = self._eliminate_chain(dense, mixing, added)
        self._mix_crossed(dense)
        inner = np.arange(crossed)
        dense[:, inner, inner] = dense[:, inner, inner] + added[:, part.chain_columns :]
        self.data = dense[:, crossed:, crossed:]
        if crossed:
            self._upper = upper = leading_rows(dense, crossed, arithmetic)
            self.pivots[:, part.chain_columns :] = upper[:, inner, inner] * upper[:, inner, inner]
            self.data = self.data - arithmetic.cross(upper[:, :, crossed:], upper[:, :, crossed:])

    def solution(self, for_data: Numbers) -> Numbers:
        """The part's own entries of the x̃ that minimises x′R′Rx, given those for X and y."""
        part, arithmetic = self._part, self._arithmetic
        solution = arithmetic.zeros(len(for_data), part.chain_columns + part.dense)
        solution[:, part.columns :] = for_data
        dense = solution[:, part.chain_columns :]
        if part.crossed:
            back_substitute(self._upper, dense, arithmetic)
        if self._mixing:
            dense = dense.repeat(1, 0)
            for term, matrices in self._mixing.items():
                mix_views(self._views(dense, term), matrices.swapaxes(1, 2))
        for f, (pivot, ratios, tail) in reversed(list(enumerate(self._rows))):
            total = part.tails[f].times(tail, dense, arithmetic) / pivot
            for g, ratio in ratios.items():
                nesting = part.ancestors.get((part.chain[f].term, part.chain[g].term))
                later = solution[:, part.chain[g].span]
                total = total + ratio * (later if nesting is None else later[:, nesting[0]])
            solution[:, part.chain[f].span] = -total
        return solution[:, : part.columns]

    def _eliminate_chain(self, dense: Numbers, mixing: Mixing, added: Numbers) -> list[_Row]:
        part, arithmetic, rows = self._part, self._arithmetic, []
        links, tails = self._mixed_chain(mixing)
        for f, family in enumerate(part.chain):
            self.pivots[:, family.span] = pivot = links[f, f] + added[:, family.span]
            ratios, shape = (
                {g: links[f, g] / pivot for g in range(f + 1, len(tails))},
                part.tails[f],
            )
            for g, ratio in ratios.items():
                nesting = part.ancestors.get((family.term, part.chain[g].term))
                taken = shape.spread(ratio) * tails[f]
                if nesting:
                    taken = shape.raised(taken, part.tails[g], nesting, arithmetic)
                tails[g] = tails[g] - taken
                for h in range(g, len(tails)):
                    taken = ratio * links[f, h]
                    if nesting:
                        taken = arithmetic.segment_sums(taken, nesting[1])
                    links[g, h] = links[g, h] - taken
            if f == 0 and part.is_pooled and arithmetic is DOUBLES:
                members, squares = part.pools
                dense -= ((1 / pivot[:, members]) @ squares).reshape(dense.shape)
            else:
                scaled = tails[f] / shape.spread(arithmetic.sqrt(pivot))
                for square in shape.squares(scaled, arithmetic):
                    _subtract(dense, square)
            rows.append(_Row(pivot, ratios, tails[f]))
        return rows

    def _mixed_chain(self, mixing: Mixing) -> tuple[dict[tuple[int, int], Numbers], list[Numbers]]:
        blocks = self._part.blocks(self._arithmetic)
        links, tails = dict(blocks.links), list(blocks.tails)
        for term, matrices in mixing.items():
            if term in self._mixing:
                continue
            members = self._part.of_term[term]
            tails[members[0] : members[-1] + 1] = mixed([tails[f] for f in members], matrices)
            own = [mixed([links[min(f, g), max(f, g)] for g in members], matrices) for f in members]
            for other in range(len(tails)):
                keys = [(min(f, other), max(f, other)) for f in members]
                if other in members:
                    column = mixed([row[other - members[0]] for row in own], matrices)
                else:
                    column = mixed([links[key] for key in keys], matrices)
                links.update(zip(keys, column, strict=True))
        return links, tails

    def _mix_crossed(self, dense: Numbers) -> None:
        """The error bound needs each unmixed column of R to be about as short as the column of Z.

        Mixing would hide one that a shift has made longer, so that point fails here.
        """
        if not self._mixing:
            return
        part, inner = self._part, np.arange(self._part.crossed)
        before = part.blocks(DOUBLES).diagonal[:, part.chain_columns :]
        is_short = (dense[:, inner, inner].astype(float) >= -0.01 * before).all(axis=1)
        self.pivots[~is_short] = self._arithmetic.numbers([np.nan])
        for term, matrices in self._mixing.items():
            mix_views(self._views(dense, term), matrices)
            mix_views(self._views(dense.swapaxes(1, 2), term), matrices)

    def _views(self, array: Numbers, term: int) -> list[Numbers]:
        """A crossed term's rows of an array over the dense block, family by family."""
        families = (self._part.families[f] for f in self._part.of_term[term])
        starts = ((family.start - self._part.chain_columns, family.levels) for family in families)
        return [array[:, start : start + levels] for start, levels in starts]


def mixed(parts: list[Numbers], matrices: Numbers) -> list[Numbers]:
    """For each j, Σᵢ parts[i]·Lᵢⱼ."""
    if isinstance(matrices, np.ndarray) and all(len(part) == 1 for part in parts):
        stacked, shape = np.concatenate(parts).reshape(len(parts), -1), parts[0].shape[1:]
        return [(matrices[:, :, j] @ stacked).reshape(-1, *shape) for j in range(len(parts))]
    matrices = matrices.reshape(*matrices.shape, *[1] * (len(parts[0].shape) - 1))
    totals = [parts[0] * matrices[:, 0, j] for j in range(len(parts))]
    for i, part in enumerate(parts[1:], 1):
        for j in range(len(parts)):
            totals[j] += part * matrices[:, i, j]
    return totals


def mix_views(views: list[Numbers], matrices: Numbers) -> None:
    for view, total in zip(views, mixed(views, matrices), strict=True):
        view[...] = total


def _subtract(target: Numbers, values: Numbers) -> None:
    if isinstance(target, np.ndarray):
        target -= values
    else:
        target[...] = target - values


def leading_rows(dense: Numbers, count: int, arithmetic: Arithmetic) -> Numbers:
    """The first rows of R, where R′R = dense. Only their upper triangle means anything."""
    if arithmetic is DOUBLES:
        try:
            return np.linalg.cholesky(dense.swapaxes(1, 2)).swapaxes(1, 2)[:, :count]
        except np.linalg.LinAlgError:
            pass  # LAPACK does not say which point failed; the way below lets the others through
    rows = dense[:, :count].repeat(1, 0)
    _factorise_rows(rows, arithmetic)
    return rows


def _factorise_rows(rows: Numbers, arithmetic: Arithmetic) -> None:
    """By halves and in place, so that most of the work is in products of matrices."""
    count = rows.shape[1]
    if count == 1:
        rows[...] = rows / arithmetic.sqrt(rows[:, :, :1])
        return
    half = count // 2
    _factorise_rows(rows[:, :half], arithmetic)
    done, rest = rows[:, :half, half:], rows[:, half:, half:]
    _subtract(rest, arithmetic.cross(done[:, :, : count - half], done))
    _factorise_rows(rest, arithmetic)


def back_substitute(upper: Numbers, solution: Numbers, arithmetic: Arithmetic) -> None:
    """Fill in the solution's first entries, one for each row, so that those rows vanish on it."""
    count = upper.shape[1]
    if arithmetic is DOUBLES:
        for i in reversed(range(count)):
            known = np.einsum("pj,pj->p", upper[:, i, i + 1 :], solution[:, i + 1 :])
            solution[:, i] = known / -upper[:, i, i]
        return
    products = upper[:, :, count:] * solution[:, None, count:]
    solution[:, :count] = -arithmetic.segment_sums(products, np.zeros(1, int))[:, :, 0]
    for i in reversed(range(count)):
        solution[:, i] = solution[:, i] / upper[:, i, i]
        _subtract(solution[:, :i], upper[:, :i, i] * solution[:, i, None])
