"""One wide model: its certificate, its proofs' inner steps, and those proofs at a wrong mode."""

import time
from contextlib import suppress
from functools import partial

import numpy as np

import pyvarcomp
from pyvarcomp.design import Design, Floats
from pyvarcomp.exact.accumulate import statistics_of
from pyvarcomp.numerics.precision import as_doubles
from pyvarcomp.provers.cells.degeneracy import Degeneracy
from pyvarcomp.provers.cells.surface import Surface
from pyvarcomp.provers.general.null_vectors import null_vectors
from pyvarcomp.provers.general.optima import Optima
from pyvarcomp.provers.local.newton import Point, descent
from pyvarcomp.provers.neighbourhood.prove import neighbourhood_of
from pyvarcomp.provers.proof import NEVER
from pyvarcomp.provers.spectral.prove import QUICK, THOROUGH, Spectral
from pyvarcomp.sources.formula import design_from_formula
from soak.models import Case
from soak.reference import square_roots
from soak.trial import GRACE_SECONDS, Outcome, disagreement_with_cells, outcome_of
from soak.wide import inequalities
from soak.wide.models import random_case
from soak.wide.reference import DenseFloats

COUNTED = ("in a neighbourhood", "wrong modes", "inequalities")
_STARTS, _POINTS = 4, 6
_ROUNDING = 2e-6  # of the dense evaluation in floats


def run_trial(seed: int, time_limit: float) -> Outcome:
    case = random_case(seed)
    with outcome_of(seed, case) as outcome, np.errstate(all="ignore"):
        examine(case, outcome, time_limit)
    return outcome


def examine(case: Case, outcome: Outcome, time_limit: float) -> None:
    model, start = {"reml": case.reml, "weights": case.weights}, time.process_time()
    certificate = pyvarcomp.certify(case.formula, case.table, **model, time_limit=time_limit)
    outcome.faults += ["hang"] * (time.process_time() - start > time_limit + GRACE_SECONDS)
    outcome.status = certificate.status
    outcome.counts["in a neighbourhood"] += certificate.status == "undecided" and bool(
        certificate.neighbourhood
    )
    if not (verification := pyvarcomp.verify(certificate)):
        outcome.faults.append(f"verifier: {verification.reason}")
    if "for cells" in case.structure or case.structure == "5 scalars":
        outcome.faults += disagreement_with_cells(certificate, case, time_limit)
    if certificate.optimum is None:
        return
    design, rng = (
        design_from_formula(case.formula, case.table, **model),
        np.random.default_rng(case.seed),
    )
    surface = Surface(statistics_of(design))
    bases = [as_doubles(basis) for basis in surface.basis.terms]
    dense = DenseFloats(design, bases)
    minima = dense.local_minima(rng, _STARTS)
    outcome.faults += _false_bounds(certificate, design, bases, dense, minima)
    _examine_proofs(surface, dense, minima, rng, outcome)


def _false_bounds(
    certificate: pyvarcomp.Certificate,
    design: Design,
    bases: list[Floats],
    dense: DenseFloats,
    minima: list[list[Floats]],
) -> list[str]:
    """The verifier holds the upper bound to the optimum, so only differences from it matter."""
    assert certificate.optimum
    roots = map(np.linalg.solve, bases, square_roots(design, np.array(certificate.optimum.theta)))
    gain = dense.criterion([root @ root.T for root in roots]) - min(map(dense.criterion, minima))
    lower, upper = certificate.criterion
    return [f"a search finds {gain!r} below the optimum"] * bool(gain > upper - lower + _ROUNDING)


def _examine_proofs(
    surface: Surface,
    dense: DenseFloats,
    minima: list[list[Floats]],
    rng: np.random.Generator,
    outcome: Outcome,
) -> None:
    """At every local minimum: each inequality must hold, and at a wrong one nothing may close."""
    degeneracy = Degeneracy(surface)
    optima = Optima(surface, degeneracy.terms)
    modes = _modes(optima, minima)
    values = [dense.criterion([root @ root.T for root in mode.roots]) for mode in modes]
    best = min([*values, *map(dense.criterion, minima)])
    for mode, value in zip(modes, values, strict=True):
        if not (near := neighbourhood_of(optima.gram, mode)):
            continue
        comparisons = list(inequalities.in_neighbourhood(dense, optima.gram, near, rng, _POINTS))
        spectral = Spectral(optima.statistics, optima.gram, near, partial(null_vectors, degeneracy))
        with suppress(np.linalg.LinAlgError):
            for attempts in spectral.settings(NEVER):
                if pieces := attempts.pieces((*QUICK, *THOROUGH)[rng.integers(4)], NEVER):
                    comparisons += inequalities.in_spectral_bound(dense, pieces, rng, _POINTS)
        outcome.counts["inequalities"] += len(comparisons)
        outcome.faults += inequalities.broken(comparisons)
        if value > best + _ROUNDING:
            outcome.counts["wrong modes"] += 1
            if spectral.prove((*QUICK, *THOROUGH), NEVER):
                outcome.faults.append(
                    f"the spectral bound closes {value - best!r} above the minimum"
                )


def _modes(optima: Optima, minima: list[list[Floats]]) -> list[Point]:
    modes: list[Point] = []
    for gammas in minima:
        roots = [
            vectors * np.sqrt(values.clip(0)) for values, vectors in map(np.linalg.eigh, gammas)
        ]
        with suppress(np.linalg.LinAlgError):
            *_, end = descent(optima.gram.rough, roots)
            if end.is_stationary and all(abs(end.value - mode.value) > 1e-6 for mode in modes):
                modes.append(end)
    return modes
