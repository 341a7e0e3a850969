"""From a design to its exact statistics."""

from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np
from flint import arb
from numpy.typing import NDArray

from pyvarcomp.design import Design, Floats, RandomTerm
from pyvarcomp.exact.dependences import make_dependences_exact
from pyvarcomp.exact.level_order import canonical_ranks, in_order
from pyvarcomp.exact.limbs import Integers
from pyvarcomp.exact.mends import notes_on
from pyvarcomp.exact.projection import Check
from pyvarcomp.exact.statistics import Model, Overlap, Statistics, Term
from pyvarcomp.exact.sums import ONES, Sums
from pyvarcomp.exact.table import ExactTable
from pyvarcomp.numerics.blas import one_blas_thread
from pyvarcomp.numerics.precision import precision, round_down, round_up


@one_blas_thread()
def statistics_of(
    design: Design, check: Check = lambda: None, *, as_stored: bool = False
) -> Statistics:
    """Every sum is exact, so the order of the rows cannot matter.

    `check` is called often, and may raise to stop the work. `as_stored` leaves all rounding in
    the columns, as the certificates of format 1 did.
    """
    table = ExactTable(design, as_stored)
    if not as_stored:
        make_dependences_exact(table, check)
    data, slopes, weights = table.data(), table.slopes(), table.weights
    sums = Sums(len(design.response), weights, [*data, *(z for term in slopes for z in term)])

    def less_offset(values: Integers) -> Integers:
        if len(data) == len(design.fixed_names) + 1:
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
    sums.run(check)

    model = Model(
        formula=design.formula,
        reml=design.reml,
        rows=len(design.response),
        fixed_names=design.fixed_names,
        terms=tuple(Term(t.name, t.factor, t.columns, t.levels) for t in design.terms),
        weighted=weights is not ONES,
        weights_name=design.weights_name,
        binary_columns=table.binary_names(),
        notes=design.notes,
    )
    statistics = Statistics(
        model=model,
        denominator=sums.denominator,
        data=less_offset(less_offset(cross.result()).T),
        groups=tuple(less_offset(group.result()) for group in groups),
        overlaps={key: Overlap(pairs[key][0], value.result()) for key, value in overlaps.items()},
        log_weights=_log_sum(table.weight_values if model.weighted else None),
    )
    ranks = canonical_ranks(statistics, [term.codes for term in design.terms])
    mends = table.mends(ranks)
    model = replace(model, rounding=mends, notes=model.notes + notes_on(mends))
    return in_order(replace(statistics, model=model), ranks)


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
