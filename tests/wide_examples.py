"""Simulated wide models, taken apart for tests of the provers."""

from functools import partial

import numpy as np
import pandas as pd

from pyvarcomp.exact.accumulate import statistics_of
from pyvarcomp.numerics.precision import as_doubles
from pyvarcomp.provers.cells.degeneracy import Degeneracy
from pyvarcomp.provers.cells.surface import Surface
from pyvarcomp.provers.general.null_vectors import null_vectors
from pyvarcomp.provers.general.optima import Optima
from pyvarcomp.provers.proof import NEVER
from pyvarcomp.provers.spectral.prove import Spectral
from pyvarcomp.sources.formula import design_from_formula
from soak.wide.reference import DenseFloats


def experiment(subjects, items=8, seed=0, missing=0.0):
    """Every subject meets every item. a to d rotate over the items; x is the subject's own."""
    rng = np.random.default_rng(seed)
    g, h = np.indices((subjects, items)).reshape(2, -1)
    table = pd.DataFrame({"g": g, "h": h, "x": rng.normal(size=subjects).round(2)[g]})
    y = rng.normal(size=len(g)) + rng.normal(size=subjects)[g] + 0.5 * rng.normal(size=items)[h]
    for name, spread in zip("abcd", (1.0, 0.5, 0.0, 0.2), strict=True):
        table[name] = rng.normal(size=items).round(1)[(g + h) % items]
        y += table[name].to_numpy() * spread * rng.normal(size=subjects)[g]
    table = table.assign(y=y.round(4), w=rng.uniform(0.7, 1.4, len(g)).round(2))
    return table[rng.random(len(g)) >= missing]


class Parts:
    def __init__(self, formula, table, reml=True, weights=None):
        self.design = design_from_formula(formula, table, reml=reml, weights=weights)
        self.degeneracy = Degeneracy(surface := Surface(statistics_of(self.design)))
        self.optima = Optima(surface, self.degeneracy.terms)

    def descended(self, start=None):
        if start:
            self.optima.from_covariances(start, NEVER)
        else:
            self.optima.from_default(NEVER)
        self.local = self.optima.local(NEVER)
        return self

    def dense(self):
        return DenseFloats(self.design, list(map(as_doubles, self.optima.surface.basis.terms)))

    def spectral(self):
        nulls = partial(null_vectors, self.degeneracy)
        return Spectral(self.optima.statistics, self.optima.gram, self.local.near, nulls)
