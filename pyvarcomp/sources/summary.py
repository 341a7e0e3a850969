"""Exact statistics from a published table, with no data behind it."""

import math
import numbers
from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from pyvarcomp.algebra.theorem import checked_sizes, whole_number
from pyvarcomp.design import MAX_MAGNITUDE, MAX_ROWS
from pyvarcomp.errors import DataError
from pyvarcomp.exact.columns import exact_column
from pyvarcomp.exact.level_order import in_canonical_order
from pyvarcomp.exact.statistics import Model, Overlap, Statistics, Term
from pyvarcomp.exact.two_way import MAX_SPREAD, TwoWayStatistics
from pyvarcomp.numerics.precision import rational

_INTERCEPT = ("(Intercept)",)


def one_way_statistics(
    sizes: Iterable[int], means: Iterable[Any], within_ss: Any, sds: Any, reml: bool
) -> Statistics:
    counts = checked_sizes(sizes)
    _check_rows(sum(counts))
    centres = _exact(_one_for_each("means", means, counts), "a group mean")
    if (within_ss is None) == (sds is None):
        raise DataError("give either within_ss, the within-group sum of squares, or sds")
    if sds is None:
        within = _square(within_ss, "the within-group sum of squares")
    else:
        # A group of one has no standard deviation, and tables print anything there.
        pairs = [
            pair
            for pair in zip(counts, _one_for_each("sds", sds, counts), strict=True)
            if pair[0] > 1
        ]
        deviations = _exact([sd for _, sd in pairs], "a standard deviation")
        if min(deviations) < 0:
            raise DataError("a standard deviation is negative; check the table")
        within = sum(
            ((n - 1) * sd**2 for (n, _), sd in zip(pairs, deviations, strict=True)), Fraction()
        )
    totals = [n * mean for n, mean in zip(counts, centres, strict=True)]
    square = within + sum(total**2 / n for n, total in zip(counts, totals, strict=True))
    denominator = math.lcm(square.denominator, *(total.denominator for total in totals))
    sums = np.array(
        [
            [[n * denominator, int(total * denominator)]]
            for n, total in zip(counts, totals, strict=True)
        ],
        object,
    )
    first = sums.sum(axis=0)[0]
    levels = np.arange(len(counts))
    term = Term("group", "group", _INTERCEPT, len(counts))
    statistics = Statistics(
        model=Model("y ~ 1 + (1 | group)", reml, sum(counts), _INTERCEPT, (term,)),
        denominator=denominator,
        data=np.array([first, [first[1], int(square * denominator)]], object),
        groups=(sums,),
        overlaps={(0, 0): Overlap(np.column_stack([levels, levels]), sums[:, :, :1])},
    )
    return in_canonical_order(statistics, [levels])


def two_way_statistics(
    shape: tuple[int, int, int], squares: dict[str, Any], mean: Any, interaction: bool, reml: bool
) -> TwoWayStatistics:
    r, q, n = (whole_number(value, name) for value, name in zip(shape, "rqn", strict=True))
    if min(r, q) < 2:
        raise DataError("r and q must be at least 2: a variance needs two groups or more")
    _check_rows(r * q * n)
    missing = [name for name in ("ssab", "sse") if squares[name] is None]
    if len(missing) == 2 or (missing and interaction and n > 1):
        raise DataError(f"the sum of squares {missing[-1]} is missing; the model needs it")
    ssa, ssb, ssab, sse = (
        rational(Fraction() if name in missing else _square(value, f"the sum of squares {name}"))
        for name, value in squares.items()
    )
    if n == 1 or not interaction:  # only their sum matters
        ssab, sse = (ssab + sse, 0 * sse) if interaction else (0 * ssab, ssab + sse)
    names = [("A", r), ("B", q), ("A:B", r * q)][: 2 + interaction]
    terms = tuple(Term(name, name, _INTERCEPT, levels) for name, levels in names)
    formula = "y ~ 1" + "".join(f" + (1 | {term.name})" for term in terms)
    centre = None if mean is None else rational(_exact([mean], "the mean")[0])
    model = Model(formula, reml, r * q * n, _INTERCEPT, terms)
    statistics = TwoWayStatistics(model, tuple(range(len(terms))), centre, ssa, ssb, ssab, sse)
    if not statistics.is_within_range:
        raise DataError(
            f"the sums of squares differ by a factor beyond {MAX_SPREAD:g}; give one that is "
            "only rounding error as 0"
        )
    return statistics


def _check_rows(rows: int) -> None:
    if rows > MAX_ROWS:
        raise DataError(f"the table describes {rows:,} rows; the limit is {MAX_ROWS:,}")


def _one_for_each(name: str, values: Any, sizes: list[int]) -> list[Any]:
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise DataError(f"{name} must be a list, with one value for each group")
    if len(values := list(values)) != len(sizes):
        raise DataError(
            f"there are {len(sizes)} sizes but {len(values)} {name}; give one for each group"
        )
    return values


def _square(value: Any, what: str) -> Fraction:
    if (number := _exact([value], what, MAX_MAGNITUDE**2)[0]) < 0:
        raise DataError(f"{what} is negative ({value}); a sum of squares cannot be")
    return number


def _exact(values: list[Any], what: str, largest: float = MAX_MAGNITUDE) -> list[Fraction]:
    """Floats follow the rule for a column: short decimals if all are, else their doubles."""
    floats = [float(v) for v in values if isinstance(v, float | np.floating) and math.isfinite(v)]
    is_decimal = not floats or exact_column(np.array(floats)).reading == "decimal"
    exact = []
    for value in values:
        try:
            if isinstance(value, float | np.floating):
                number = Fraction(f"{value:.15g}") if is_decimal else Fraction(float(value))
            elif isinstance(value, numbers.Rational):
                number = Fraction(int(value.numerator), int(value.denominator))
            else:
                number = _parsed(str(value).replace("−", "-").replace(" ", ""))
        except (ValueError, ArithmeticError):
            raise DataError(f"{what} is not a finite number or a fraction: {value!r}") from None
        if abs(number) > largest or max(number.numerator, number.denominator).bit_length() > 2000:
            raise DataError(f"{what} is beyond {largest:g}, or has over 600 digits; rescale it")
        exact.append(number)
    return exact


def _parsed(text: str) -> Fraction:
    if "/" not in text and abs(Decimal(text).adjusted()) > 1000:  # 1e999999999 would fill memory
        raise OverflowError
    return Fraction(text)
