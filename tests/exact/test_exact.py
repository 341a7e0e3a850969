"""The statistics against sums of Fractions, one row at a time."""

import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pyvarcomp.design import Design, RandomTerm
from pyvarcomp.exact.accumulate import statistics_of
from pyvarcomp.exact.columns import exact_column
from pyvarcomp.exact.limbs import CHUNK_ROWS, combine
from soak.reference import exact_values


def values_of(column):
    exact = exact_column(np.array(column, float))
    return [int(n) * exact.unit for n in combine(exact.limbs(slice(0, len(column))))]


@pytest.mark.parametrize(
    "texts",
    [
        ["0.1", "-2.25", "0", "1e3"],
        ["0.00123456789012345", "123.456789012345", "-99999.9999999999"],
        ["1000000000000.4", "1000000000000.3"],
        ["1.5e-100", "-2e-103", "0"],
        ["1e22", "3e140", "7"],
        [*["1"] * 20, "0.5", *["2"] * 20, "0.125"],
        ["0", "-0"],
    ],
)
def test_short_decimals_are_those_decimals(texts):
    assert values_of([float(text) for text in texts]) == list(map(Fraction, texts))


def test_one_long_value_makes_the_whole_column_binary():
    column = [0.1] * 30 + [0.1 + 0.2]
    assert values_of(column) == list(map(Fraction, column))


def test_a_decimal_that_r_rounds_twice_is_still_that_decimal():
    # It lies within 2⁻¹² of a unit from halfway, so a long double rounds it onto the halfway point.
    text = next(
        text
        for text in (f"0.{n}" for n in range(1000001, 1100000))
        if abs(Fraction(text) - Fraction(float(text))) / Fraction(math.ulp(float(text))) > 0.4998
    )
    other = math.nextafter(float(text), 1 if Fraction(text) > float(text) else 0)
    assert values_of([0.5, other]) == [Fraction(1, 2), Fraction(text)]


@given(st.lists(st.floats(-1e150, 1e150), min_size=1, max_size=8))
@settings(derandomize=True, deadline=None, max_examples=200)
def test_any_column_reads_back_as_its_doubles(column):
    assert [float(value) for value in values_of(column)] == column


@pytest.mark.parametrize("rows", [40, CHUNK_ROWS + 50])
def test_statistics_equal_sums_of_fractions(rows):
    rng = np.random.default_rng(rows)
    x = rng.normal(size=rows) * 10.0 ** rng.integers(-8, 8, rows)
    slope, y = rng.normal(size=rows).round(3), 1e12 + rng.normal(size=rows)
    weights, offset = rng.uniform(0.01, 100, rows), rng.normal(size=rows).round(1)
    g, h, ones = np.arange(rows) % 3, rng.permutation(rows) % 2, np.ones(rows)
    terms = (
        RandomTerm("g", "g", ("1", "s"), g, np.column_stack([ones, slope])),
        RandomTerm("h", "h", ("1",), h, ones[:, None]),
    )
    design = Design(y, np.column_stack([ones, x]), ("1", "x"), terms, True, "", weights, offset)
    found = statistics_of(design)

    w, x, slope, ones = (np.array(exact_values(c), object) for c in (weights, x, slope, ones))
    y = np.array(exact_values(y), object) - np.array(exact_values(offset), object)

    def sums(left, right, mask=slice(None)):
        return [[(w * a * b)[mask].sum() * found.denominator for b in right] for a in left]

    data = ones, x, y
    assert found.data.tolist() == sums(data, data)
    assert sorted(found.groups[0].tolist()) == sorted(
        sums((ones, slope), data, g == j) for j in range(3)
    )
    assert sorted(found.overlaps[0, 1].products.tolist()) == sorted(
        sums((ones, slope), (ones,), (g == j) & (h == k)) for j in range(3) for k in range(2)
    )
    assert set(found.model.binary_columns) == {"x", "(response)", "(weights)"}
    with mpmath.workdps(40):
        low, high = found.log_weights
        assert low <= mpmath.fsum(map(mpmath.log, weights.tolist())) <= high < low + 1e-10


def test_the_largest_limbs_do_not_round():
    rows, value = 2 * CHUNK_ROWS, 2.0**53 - 1
    column, g = np.full(rows, value), np.arange(rows) % 2
    term = RandomTerm("g", "g", ("z",), g, column[:, None])
    found = statistics_of(Design(-column, column[:, None], ("x",), (term,), False, "", column))
    assert Fraction(found.data[0, 1], found.denominator) == -rows * int(value) ** 3
