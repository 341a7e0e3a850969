"""Sparse tails, pools and separate parts give the criterion of the dense definition."""

import numpy as np
import pytest
from crossed import FORMULAS, schools
from flint import arb

from pyvarcomp.exact.accumulate import statistics_of
from pyvarcomp.exact.covariance import squared
from pyvarcomp.numerics.precision import ROUNDOFF, precision
from pyvarcomp.provers.cells import layout, parts, tails
from pyvarcomp.provers.cells.arithmetic import DOUBLES
from pyvarcomp.provers.cells.factor import DOWN, UP, factorise
from pyvarcomp.provers.cells.space import Space
from pyvarcomp.provers.cells.surface import Surface
from pyvarcomp.sources.formula import design_from_formula
from soak.reference import Dense


@pytest.mark.parametrize("is_split", [False, True])
@pytest.mark.parametrize("formula", FORMULAS)
def test_large_layouts_bracket_the_dense_criterion(formula, is_split, monkeypatch):
    design = design_from_formula(formula, schools(), reml=is_split, weights="w")
    statistics = statistics_of(design)
    plain = Surface(statistics)
    monkeypatch.setattr(parts, "_SPARSE_ENTRIES", 0)
    monkeypatch.setattr(parts, "_SPARSE_SHARE", 1)
    monkeypatch.setattr(parts, "_FEW_LEVELS", 0)
    monkeypatch.setattr(tails, "_SPARSE_PRODUCT_COST", 0)
    monkeypatch.setattr(tails, "_LONG_PIECE", 5)
    monkeypatch.setattr(layout, "_FEW_CROSSED", 1 if is_split else 100)
    surface = Surface(statistics)
    assert len(surface.layout.parts) == (3 if is_split else 1)
    assert all(isinstance(part.tails[0], tails.SparseTail) for part in surface.layout.parts)
    assert surface.layout.parts[0].is_pooled == ("(x|pupil)" not in formula)

    space, rng = Space(surface.layout, tuple(range(len(design.terms)))), np.random.default_rng(0)
    rows = 4.0 ** rng.integers(-3, 5, (2, len(space.kinds))) * space.is_variance
    rows += 0.375 * (space.kinds == "m")
    points = space.points(rows, 0)
    expected = factorise(plain.layout, points, *plain.arithmetics[-1], DOWN)
    gammas = (surface.original(list(map(squared, space.square_roots(row)))) for row in rows)
    values = list(map(Dense(design).at, gammas))
    for arithmetic, level in surface.arithmetics[:3]:
        below, above = (factorise(surface.layout, points, arithmetic, level, s) for s in (DOWN, UP))
        assert below.moments == pytest.approx(expected.moments, rel=1e-7)
        for i, value in enumerate(values):
            with precision(200):
                low, high = (
                    f.log_determinant[i]
                    + surface.model.nu * (f.residual[i] * arb(1 + s * 4 * ROUNDOFF)).log()
                    for f, s in ((below, DOWN), (above, UP))
                )
                assert low < value - surface.constant < high
                assert high - low < (1e-6 if arithmetic is DOUBLES else 1e-10)
