"""No point of a cell falls below the cell's bound, and the float arithmetic keeps its promises."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest
from flint import arb

from pyvarcomp.exact.accumulate import statistics_of
from pyvarcomp.exact.covariance import squared
from pyvarcomp.numerics.precision import ROUNDOFF, precision
from pyvarcomp.provers.cells.arithmetic import ARITHMETICS, DOUBLE_DOUBLES, log, log_product
from pyvarcomp.provers.cells.branch import Branching
from pyvarcomp.provers.cells.factor import factorise
from pyvarcomp.provers.cells.search import Search
from pyvarcomp.provers.cells.space import Space
from pyvarcomp.provers.cells.spans import Spans
from pyvarcomp.provers.cells.surface import Surface
from pyvarcomp.sources.formula import design_from_formula
from soak.models import random_case
from soak.reference import Dense

STRUCTURES = [
    "nested",
    "crossed",
    "uncorrelated slope",
    "three ratios",
    "correlated slope",
    "correlated slope and a ratio",
]
HARD = [
    (),
    ("collinear", "shifted response", "unequal sizes"),
    ("extreme weights", "uncentred covariate", "scaled response"),
    ("extreme ratio", "slopes disagree"),
]


def prepared(structure, twists):
    seed = 10 * STRUCTURES.index(structure) + HARD.index(twists)
    case = random_case(seed, structure, twists)
    design = design_from_formula(case.formula, case.table, reml=case.reml, weights=case.weights)
    surface = Surface(statistics_of(design))
    space = Space(surface.layout, tuple(range(len(design.terms))))
    return surface, space, Dense(design), np.random.default_rng(seed)


def reduced_criterion(surface, space, dense, point):
    gammas = [squared(root) for root in space.square_roots(point)]
    with precision(200):
        return dense.at(surface.original(gammas)) - surface.constant


@pytest.mark.parametrize("twists", HARD, ids=["plain", "collinear", "weights", "ratio"])
@pytest.mark.parametrize("structure", STRUCTURES)
def test_no_sampled_point_falls_below_its_cells_bound(structure, twists):
    surface, space, dense, rng = prepared(structure, twists)
    search = Search(surface, space.terms)
    search.from_random_starts(1, 20)
    spans = Spans(surface.layout, surface.statistics, surface.basis)
    branching, checked = Branching(search, space, spans), 0
    while branching.is_open and branching.count < 6000:
        cells = dict(
            zip(
                branching._numbers.tolist(),
                zip(branching._open.low, branching._open.high, strict=True),
                strict=True,
            )
        )
        branching.step()
        last = branching.rounds[-1]
        finite = np.flatnonzero(np.isfinite(last.bounds))
        for row in rng.permutation(finite)[:1]:
            low, high = cells[last.numbers[row]]
            high = np.where(np.isinf(high), (1 + low) * 10 ** rng.uniform(0, 12, len(low)), high)
            inside, corner = rng.random(len(low)), rng.integers(0, 2, len(low))
            # The bound is tightest at the corner nearest to the tangent.
            nearest = last.tangents[row] > (low + high) / 2
            for share in (inside, corner, nearest):
                point = np.clip(low + share * (high - low), low, high)
                assert reduced_criterion(surface, space, dense, point) >= last.bounds[row]
                checked += 1
    assert checked >= 15


@pytest.mark.parametrize("twists", HARD, ids=["plain", "collinear", "weights", "ratio"])
@pytest.mark.parametrize("structure", STRUCTURES)
def test_every_arithmetic_brackets_the_criterion(structure, twists):
    surface, space, dense, rng = prepared(structure, twists)
    # Squares of short numbers, so that `square_roots` is exact.
    rows = 4.0 ** rng.integers(-10, 20, (4, len(space.kinds))) * space.is_variance
    rows += rng.integers(-8, 9, rows.shape) / 8 * (space.kinds == "m") + (space.kinds == "c")
    values = [reduced_criterion(surface, space, dense, row) for row in rows]
    for arithmetic, level in surface.arithmetics:
        below, above = (
            factorise(surface.layout, space.points(rows, 0), arithmetic, level, s) for s in (-1, 1)
        )
        for i, value in enumerate(values):
            with precision(200):
                low, high = (
                    f.log_determinant[i]
                    + surface.model.nu * (f.residual[i] * arb(1 + s * 4 * ROUNDOFF)).log()
                    for f, s in ((below, -1), (above, 1))
                )
                assert not (low > value or high < value)
                assert high - low < 1e-9 or arithmetic is not ARITHMETICS[-1]


def test_logarithms_are_within_their_stated_errors():
    rng = np.random.default_rng(0)
    values = np.concatenate(
        [10 ** rng.uniform(-300, 300, 500), rng.uniform(0.5, 2, 1500), [5e-324]]
    )
    with mpmath.workdps(40):
        exact = [mpmath.log(value) for value in values.tolist()]
        for found, true in zip(log(values).tolist(), exact, strict=True):
            assert abs(found - true) <= 16 * ROUNDOFF * (1 + abs(true))
        total = mpmath.fsum(exact)
        assert abs(log_product(values[None])[0] - total) <= ROUNDOFF * (
            2 * len(values) + 32 * (1 + abs(total))
        )
    assert np.isnan(log(np.array([-1, 0, np.inf, np.nan]))).all()


@pytest.mark.parametrize("arithmetic", ARITHMETICS, ids=lambda a: f"{a.roundoff:.0e}")
def test_conversions_round_as_stated(arithmetic):
    exact = [Fraction(3**k + 1, 7 ** (k // 2)) for k in range(0, 300, 7)]
    with arithmetic.context():
        converted = arithmetic.numbers(np.array(exact, object))
    parts = (converted.high, converted.low) if arithmetic is DOUBLE_DOUBLES else (converted,)
    for value, *numbers in zip(exact, *parts, strict=True):
        number = sum(Fraction(*each.as_integer_ratio()) for each in numbers)
        assert abs(number / value - 1) <= 2 * arithmetic.roundoff
