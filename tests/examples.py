"""Tables and models that several test modules share. All data are simulated or constructed."""

from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
from sympy.solvers.diophantine.diophantine import sum_of_four_squares

import pyvarcomp as pvc

DATA = Path(__file__).parent / "data"
CLINICS = Path(pvc.__file__).parent / "data" / "clinics.csv"
CLINICS_MODEL = "response ~ dose + (1|clinic)"
SHIFTS_MODEL = "response ~ dose + (1|clinic) + (1|shift)"


def table(name):
    return pd.read_csv(CLINICS if name == "clinics" else DATA / f"{name}.csv")


def grouped(seed, groups=6, spread=1.0, slope=0.5):
    """Unequal groups g, a covariate x, crossed factors h and k, and a response with all of them."""
    rng = np.random.default_rng(seed)
    g = np.repeat(np.arange(groups), rng.integers(3, 8, groups))
    x, h, k = rng.normal(size=len(g)), *(rng.permutation(len(g)) % n for n in (3, 4))
    y = x + spread * rng.normal(size=groups)[g] + slope * rng.normal(size=groups)[g] * x
    y += 0.7 * rng.normal(size=3)[h] + rng.normal(size=len(g))
    return pd.DataFrame({"g": g, "h": h, "k": k, "x": x.round(2), "y": y.round(3)})


def two_way(seed, r=4, q=3, n=2, deviations=(1.0, 1.0, 0.7)):
    rng = np.random.default_rng(seed)
    a, b, _ = np.indices((r, q, n)).reshape(3, -1)
    effects = rng.normal(size=r)[a], rng.normal(size=q)[b], rng.normal(size=(r, q))[a, b]
    y = 10 + np.dot(deviations, effects) + rng.normal(size=len(a))
    return pd.DataFrame({"a": a, "b": b, "y": y.round(2)})


def mirrored(z, y):
    """One row to a group, in pairs (z, y) and (1/z, y/z), so that d(t) = d(1/t)."""
    z, y = [*z, *(1 / a for a in z)], [*y, *(b / a for a, b in zip(z, y, strict=True))]
    return pd.DataFrame({"g": range(len(z)), "z": np.round(z, 12), "y": np.round(y, 12)})


def double_root_summary(t=Fraction(1, 4), sizes=(1, 100)):
    """An ML summary whose criterion has d′(t) = d″(t) = 0.

    Eight groups of each size have means ±m, so r² = W + Σ c/(1 + nt), and both conditions are
    linear in (W, c₁, c₂). Four squares reach any c.
    """
    rows, shrink = 8 * sum(sizes), [1 / (1 + n * t) for n in sizes]
    rise = 8 * sum(n * w for n, w in zip(sizes, shrink, strict=True))
    bend = -8 * sum((n * w) ** 2 for n, w in zip(sizes, shrink, strict=True))
    # With B = −(r²)′: rise·r² = rows·B, and then (bend·rows/rise − rise)·B + rows·(r²)″ = 0.
    second = [
        (bend * rows / rise - rise) * n * w**2 + 2 * rows * n**2 * w**3
        for n, w in zip(sizes, shrink, strict=True)
    ]
    squares = [abs(second[1]), abs(second[0])]
    terms = list(zip(squares, sizes, shrink, strict=True))
    within = sum(c * (rows * n * w**2 / rise - w) for c, n, w in terms)
    means = []
    for c, n, _ in terms:
        target = c / (2 * n)
        roots = sum_of_four_squares(target.numerator * target.denominator)
        means += [
            sign * Fraction(int(root), target.denominator) for root in roots for sign in (1, -1)
        ]
    return [n for n in sizes for _ in range(8)], means, within
