"""From a design to its exact statistics."""

from itertools import combinations_with_replacement

import numpy as np
from flint import arb
from numpy.typing import NDArray

from pyvarcomp.blas import one_blas_thread
from pyvarcomp.design import Design, Floats, RandomTerm
from pyvarcomp.exact.columns import ExactColumn, exact_column
from pyvarcomp.exact.level_order import in_canonical_order
from pyvarcomp.exact.limbs import Integers
from pyvarcomp.exact.statistics import Model, Overlap, Statistics, Term
from pyvarcomp.exact.sums import ONES, Sums
from pyvarcomp.precision import precision, round_down, round_up


@one_blas_thread()
def statistics_of(design: Design) -> Statistics:
    """Every sum is exact, so the order of the rows cannot matter."""
    named = [*zip(design.fixed_names, design.fixed.T, strict=True), ("(response)", design.response)]
    if design.offset is not None:
        named.append(("(offset)", design.offset))
    data = [_column(values) for _, values in named]
    slopes = [[_column(values) for values in term.values.T] for term in design.terms]
    weights = ONES if design.weights is None else _column(design.weights)
    sums = Sums(len(design.response), weights, [*data, *(z for term in slopes for z in term)])

    def less_offset(values: Integers) -> Integers:
        if design.offset is None:
            return values
        values[..., -2] -= values[..., -1]
        return values[..., :-1]

    pairs = {
        (a, b): _shared_levels(design.terms[a], design.terms[b])
        for a, b in combinations_with_replacement(range(len(slopes)), 2)
    }
    cross = sums.cross_products(data)
    groups = [sums.by_level(z, data, *pairs[a, a]) for a, z in enumerate(slopes)]
    overlaps = {
        (a, b): sums.by_level(slopes[a], slopes[b], *pair) for (a, b), pair in pairs.items()
    }
    sums.run()

    columns = [*zip((name for name, _ in named), data, strict=True), ("(weights)", weights)]
    for term, term_slopes in zip(design.terms, slopes, strict=True):
        columns += zip(term.columns, term_slopes, strict=True)
    model = Model(
        formula=design.formula,
        reml=design.reml,
        rows=len(design.response),
        fixed_names=design.fixed_names,
        terms=tuple(Term(t.name, t.factor, t.columns, t.levels) for t in design.terms),
        weighted=weights is not ONES,
        weights_name=design.weights_name,
        binary_columns=tuple({name: 0 for name, column in columns if column.reading == "binary"}),
        notes=design.notes,
    )
    statistics = Statistics(
        model=model,
        denominator=sums.denominator,
        data=less_offset(less_offset(cross.result()).T),
        groups=tuple(less_offset(group.result()) for group in groups),
        overlaps={key: Overlap(pairs[key][0], value.result()) for key, value in overlaps.items()},
        log_weights=_log_sum(design.weights if model.weighted else None),
    )
    return in_canonical_order(statistics, [term.codes for term in design.terms])


def _column(values: Floats) -> ExactColumn:
    return ONES if values[0] == 1 and (values == 1).all() else exact_column(values)


def _shared_levels(a: RandomTerm, b: RandomTerm) -> tuple[NDArray[np.int64], NDArray[np.intp]]:
    """The pairs of levels that occur together, and each row's pair."""
    codes = a.codes.astype(np.intp, copy=False)
    partner = np.arange(a.levels)
    if a is not b:
        partner[codes] = b.codes
        if not np.array_equal(partner[codes], b.codes):
            keys, codes = np.unique(codes * b.levels + b.codes, return_inverse=True)
            return np.column_stack(np.divmod(keys, b.levels)), codes
    return np.column_stack([np.arange(len(partner)), partner]), codes


def _log_sum(weights: Floats | None) -> tuple[float, float]:
    """Bounds on Σ log w, from a product of doubles.

    Each weight is within one part in 2^52 of its exact reading, and each multiplication of
    mantissas rounds by one part in 2^53. Sorting makes the result independent of row order.
    """
    if weights is None:
        return 0.0, 0.0
    mantissas, exponent = np.sort(weights), 0
    subnormal = int(np.count_nonzero(mantissas < 2.0**-1022))  # its reading may be half of it
    while True:
        mantissas, exponents = np.frexp(mantissas)
        exponent += int(exponents.sum(dtype=np.int64))
        if len(mantissas) == 1:
            break
        mantissas = np.multiply.reduceat(mantissas, np.arange(0, len(mantissas), 512))
    with precision(128):
        total = arb(float(mantissas[0])).log() + exponent * arb(2).log()
        total += arb(0, len(weights) * 2.0**-51 + subnormal)
        return round_down(total), round_up(total)
