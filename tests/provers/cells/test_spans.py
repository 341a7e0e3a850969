"""The sparse search for null vectors finds those of dense elimination."""

from fractions import Fraction

import numpy as np
import pytest
from crossed import FORMULAS, schools

from pyvarcomp.exact.accumulate import statistics_of
from pyvarcomp.provers.cells import kernel, layout, spans
from pyvarcomp.provers.cells.surface import Surface
from pyvarcomp.sources.formula import design_from_formula


def spans_of(formula):
    table = schools(rows=60)
    table["age"] = np.random.default_rng(0).normal(size=24)[table.pupil]  # a long null vector
    design = design_from_formula(formula.replace("x +", "x + age +"), table, reml=True, weights="w")
    surface = Surface(statistics_of(design))
    return spans.Spans(surface.layout, surface.statistics, surface.basis)


def proportions(span):
    return [{i: Fraction(x, v[max(v)]) for i, x in v.items()} for v in span.null_vectors]


@pytest.mark.parametrize("formula", FORMULAS)
def test_sparse_and_dense_null_vectors_agree(formula, monkeypatch):
    dense = spans_of(formula)
    subsets = [(0,), (1,), tuple(range(len(dense.layout.terms)))]
    expected = list(map(dense.of, subsets))
    vector = {i: (-3) ** (2 * i) + i for i in range(dense.layout.columns)}
    image = dense.times(vector)
    monkeypatch.setattr(spans, "_FEW_COLUMNS", 0)
    monkeypatch.setattr(kernel, "_FEW_COLUMNS", 0)
    monkeypatch.setattr(layout, "_FEW_CROSSED", 1)
    sparse = spans_of(formula)
    for terms, span in zip(subsets, expected, strict=True):
        assert proportions(sparse.of(terms)) == proportions(span)
        assert (sparse.of(terms).rank, sparse.of(terms).random_rank) == (
            span.rank,
            span.random_rank,
        )
    assert sparse.times(vector) == image


def test_a_prime_that_divides_a_pivot_is_passed_over(monkeypatch):
    expected = spans_of(FORMULAS[0]).of((0, 1))
    monkeypatch.setattr(spans, "_FEW_COLUMNS", 0)
    monkeypatch.setattr(kernel, "_FEW_COLUMNS", 0)
    unlucky = spans_of(FORMULAS[0])
    unlucky._primes.insert(0, 5)
    assert proportions(unlucky.of((0, 1))) == proportions(expected)
