"""The spectral proof for a ridge's narrower model, centred on our optimum and tilted."""

import numpy as np
from flint import fmpq_mat
from numpy.typing import NDArray

from pyvarcomp.exact.covariance import squared
from pyvarcomp.numerics.precision import as_doubles
from pyvarcomp.provers.cells.degeneracy import Degeneracy
from pyvarcomp.provers.cells.surface import Surface
from pyvarcomp.provers.general import conclusions
from pyvarcomp.provers.general.local import Local
from pyvarcomp.provers.general.null_vectors import null_vectors
from pyvarcomp.provers.general.optima import Optima, is_within_reach
from pyvarcomp.provers.local.newton import point_at
from pyvarcomp.provers.neighbourhood.prove import neighbourhood_of
from pyvarcomp.provers.proof import Covariances, Deadline, Proof
from pyvarcomp.provers.ridge.narrower import Narrower
from pyvarcomp.provers.ridge.tilts import tilts_at
from pyvarcomp.provers.spectral.prove import QUICK, THOROUGH, Spectral

_MOST_WORK = 1e8  # of a step of a descent


def by_tilt(
    ours: Surface, narrower: Narrower, optimum: Covariances, deadline: Deadline
) -> Proof | None:
    """A spectral proof that no Γ̃ with Σ ⟨Λ, Γ̃⟩ ≥ 0 beats our optimum."""
    degeneracy = Degeneracy(surface := Surface(narrower.statistics(), deadline))
    degeneracy.settle()
    if degeneracy.relations or not is_within_reach(surface):
        return None
    if (optima := Optima(surface, degeneracy.terms)).work > _MOST_WORK:
        return None
    deadline.check(8 * optima.work)
    point = point_at(optima.gram.rough, list(map(_root, surface.whitened(narrower.seen(optimum)))))
    maps = {
        a: {v: surface.basis.terms[v].inv() * t * ours.basis.terms[a] for v, t in own.items()}
        for a, own in narrower.maps().items()
    }
    if not (
        (tilts := tilts_at(point, maps)) and (near := neighbourhood_of(optima.gram, point, tilts))
    ):
        return None
    centre = surface.original(list(map(squared, point.roots)))
    if (evaluation := surface.evaluate(centre)) is None:
        return None
    spectral = Spectral(optima.statistics, optima.gram, near, lambda v: null_vectors(degeneracy, v))
    shown = spectral.prove((*QUICK, *THOROUGH), deadline)
    local = Local(surface, degeneracy.terms, near, centre, evaluation)
    return conclusions.spectral(degeneracy, local, shown) if shown else None


def _root(gamma: fmpq_mat) -> NDArray:
    values, vectors = np.linalg.eigh(as_doubles(gamma))
    return vectors * np.sqrt(values * (values > 1e-13 * max(1, values[-1])))
