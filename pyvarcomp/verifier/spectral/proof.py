"""Every Γ with d ≤ d₀ lies in the neighbourhood, which then gives the minimum."""

from itertools import pairwise
from typing import Any

from flint import arb, fmpq_mat

from pyvarcomp.verifier.bordered.layout import Layout
from pyvarcomp.verifier.bordered.matrix import gram_matrix
from pyvarcomp.verifier.bordered.model import Model
from pyvarcomp.verifier.cells import Cells
from pyvarcomp.verifier.claims import RejectedError, double, require, whole
from pyvarcomp.verifier.intervals import Intervals
from pyvarcomp.verifier.matrices import exactly, rounded_matrix
from pyvarcomp.verifier.neighbourhood.region import Region, floats_deciding, verified_region
from pyvarcomp.verifier.point import Point
from pyvarcomp.verifier.problem import DEGREES, POINTS, Problem
from pyvarcomp.verifier.spectral.curves import Curve
from pyvarcomp.verifier.spectral.determinant import tangents
from pyvarcomp.verifier.spectral.null_space import NullSpace
from pyvarcomp.verifier.spectral.residual import Residual
from pyvarcomp.verifier.spectral.stages import MAX_TAUS, check_beyond, check_chords, least_value
from pyvarcomp.verifier.spectral.views import View, read_views

_FIELDS = {
    "": ("nodes", "special_noise", "allowed"),
    ".views[]": ("terms", "levels", "columns", "basis", "multiplier", "rotation", "sizes"),
    ".views[].grid": ("points", "pole", "rate", "width"),
    ".null_vectors[]": ("columns", "values"),
    ".taus[]": ("tau", "goal", "stages[].kappa"),
    ".taus[].stages[].floors[]": ("matrix", "confined"),
    ".taus[].stages[].floors[].exchange": ("root", "reach", "spend", "keep"),
}


class Spectral:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.cells = problem, Cells(problem)

    def at(self, covariances: list[fmpq_mat], quickly: bool) -> Point:
        return self.cells.at(covariances, quickly)

    def check(self) -> tuple[str, list[str]]:
        problem = self.problem
        problem.require_unclaimed(*DEGREES, *POINTS)
        held = self.cells._check_relations()
        if (region := verified_region(problem)) is None:
            raise RejectedError("a spectral proof has no neighbourhood")
        free = set(range(len(problem.widths))) - held
        require(set(region.terms) == free, "the neighbourhood's terms are not the free ones")
        with floats_deciding():
            self._check_confinement(region, problem.evidence["spectral"])
        region.holds_every_optimum = not held
        floor = problem.floor(problem.document["criterion"]["lower"]) + region.drop
        is_above = any(self.at(region.centre, fast).criterion >= floor for fast in (True, False))
        require(is_above, "the lower bound is above what the neighbourhood shows")
        problem.fields.checked("order", "bases", under="evidence")
        problem.fields.checked("anchor", "parts", "poles", under="evidence.spectral.views[]")
        for place, keys in _FIELDS.items():
            problem.fields.checked(*keys, under=f"evidence.spectral{place}")
        checks = ["Some variances are confounded."] if held else []
        checks.append("The lower bound holds in a neighbourhood, and all outside it is worse.")
        return "flat" if held else "bounded", checks

    def _check_confinement(self, region: Region, evidence: dict[str, Any]) -> None:
        """d − d₀ > τ(growth − allowed) everywhere, and that much growth stays in the region."""
        nu, allowed = self.problem.nu, double(evidence["allowed"])
        whole(len(evidence["taus"]), 2, MAX_TAUS, "the values of τ")
        views = read_views(region, evidence["views"])
        null_space = NullSpace(self.cells.gram, region.sums, views, evidence["null_vectors"])
        scores = self._scores(region, views)
        residual = Residual(views, scores, null_space, evidence["special_noise"], nu)
        taus = [double(listed["tau"]) for listed in evidence["taus"]]
        is_rising = taus[0] == 0 and all(a < b for a, b in pairwise(taus))
        require(is_rising, "the values of τ do not rise from 0")
        determinant = tangents(region.sums, views, evidence["nodes"])
        curves = list(map(Curve, views, determinant, residual.splits))
        for curve in curves:
            if curve.view.is_whole:
                curve.check_confines(region, allowed)
        fixed = sum(own.constant for own in determinant)
        growth = sum(curve.rate * curve.growth_at_centre for curve in curves)

        def least_at(tau: float, listed: dict[str, Any]) -> arb:
            def constant(kappa: float) -> arb:
                return fixed + tau * (residual.constant(kappa) + growth)

            return least_value(curves, constant, listed, room=abs(allowed) / 16)

        values = list(zip(taus, map(least_at, taus, evidence["taus"]), strict=True))
        check_chords(values, allowed, nu)
        check_beyond(*values[-1], residual.floor, allowed, nu)

    def _scores(self, region: Region, views: list[View]) -> list[Intervals]:
        gram = gram_matrix(region.sums, Layout(region.sums, [view.term for view in views]))
        gram = gram.in_bases([exactly(view.basis) for view in views])
        model = Model(gram, [rounded_matrix(view.root) for view in views], self.problem.reml)
        return model.scaled_scores(self.problem.nu)
