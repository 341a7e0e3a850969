"""Every Γ with d ≤ d₀ lies in the neighbourhood, which then gives the minimum."""

from itertools import pairwise
from typing import Any

import numpy as np
from flint import fmpq_mat

from pyvarcomp.verifier.bordered.model import Model
from pyvarcomp.verifier.cells import Cells
from pyvarcomp.verifier.claims import RejectedError, double, require, whole
from pyvarcomp.verifier.neighbourhood.region import Region, verified_region
from pyvarcomp.verifier.problem import DEGREES, POINTS
from pyvarcomp.verifier.spectral.bound import Bound
from pyvarcomp.verifier.spectral.curves import Curve
from pyvarcomp.verifier.spectral.determinant import tangents
from pyvarcomp.verifier.spectral.gram import gram_of_views
from pyvarcomp.verifier.spectral.nests import Nest, centred_views, read_nests
from pyvarcomp.verifier.spectral.null_space import NullSpace
from pyvarcomp.verifier.spectral.residual import Residual
from pyvarcomp.verifier.spectral.stages import MAX_TAUS, check_beyond, check_chords, least_value
from pyvarcomp.verifier.spectral.ties import Ties
from pyvarcomp.verifier.spectral.tilt import tilt_below_zero
from pyvarcomp.verifier.spectral.views import read_views

_FIELDS = {
    "": ("nodes", "special_noise", "allowed"),
    ".views[]": ("terms", "levels", "columns", "basis", "multiplier", "rotation", "sizes"),
    ".views[].grid": ("points", "pole", "rate", "width"),
    ".views[].tilt": ("rising", "falling"),
    ".null_vectors[]": ("columns", "values"),
    ".nests[]": ("child", "parent", "slots"),
    ".ties[]": ("parent", "root", "pole", "child_poles"),
    ".taus[]": ("tau", "goal", "stages[].kappa"),
    ".taus[].stages[].floors[]": ("matrix", "confined"),
    ".taus[].stages[].floors[].exchange": ("root", "reach", "spend", "keep"),
}


class Spectral(Cells):
    def check(self) -> tuple[str, list[str]]:
        problem = self.problem
        problem.require_unclaimed(*DEGREES, *POINTS)
        held = self._check_relations()
        if (region := verified_region(problem)) is None:
            raise RejectedError("a spectral proof has no neighbourhood")
        free = set(range(len(problem.widths))) - held
        require(set(region.terms) == free, "the neighbourhood's terms are not the free ones")
        with np.errstate(all="ignore"):
            self._check_confinement(region, problem.evidence["spectral"])
        region.holds_every_optimum = not held
        floor = problem.floor(problem.document["criterion"]["lower"]) + region.drop
        is_above = self.is_above(region.centre, floor)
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
        taus = [double(listed["tau"]) for listed in evidence["taus"]]
        is_rising = taus[0] == 0 and all(a < b for a, b in pairwise(taus))
        require(is_rising, "the values of τ do not rise from 0")
        sums, uncentred = region.sums, read_views(region, evidence["views"])
        nests = read_nests(sums, uncentred, evidence["nests"])
        null_space = NullSpace(self.gram, sums, uncentred, nests, evidence["null_vectors"])
        views = centred_views(uncentred, nests)
        model = Model(gram_of_views(sums, views, {}), [v.root for v in views], self.problem.reml)
        residual = Residual(views, model, null_space, evidence["special_noise"], nu)
        ties = Ties(views, nests, evidence["ties"])
        determinant = tangents(sums, views, evidence["nodes"])
        curves = list(map(Curve, views, determinant, residual.splits, ties.gained, ties.owed))
        _check_spreads(region, curves, nests, allowed)
        tilt = tilt_below_zero(region, curves)
        require(not (nests and tilt[1]), "nested views can have no tilt")
        bound = Bound(
            curves, residual, sum(own.constant for own in determinant), ties.constant, tilt
        )
        values = [
            (tau, least_value(bound, listed, abs(allowed)))
            for tau, listed in zip(taus, evidence["taus"], strict=True)
        ]
        check_chords(values, allowed, nu)
        check_beyond(*values[-1], residual.floor, allowed, nu)


def _check_spreads(region: Region, curves: list[Curve], nests: list[Nest], allowed: float) -> None:
    """A term's δ is a block of its whole view's, less its children's shares."""
    spreads = {n: curve.spread(allowed) for n, curve in enumerate(curves) if curve.view.is_whole}
    for n, own in spreads.items():
        shares = (nest.share(spreads[nest.child]) for nest in nests if nest.parent == n)
        spread, maps = sum(shares, own), curves[n].view.maps
        transposes = [row for each in maps.values() for row in each.transpose().tolist()]
        rows, start = fmpq_mat(transposes).transpose().inv().tolist(), 0
        for a, each in maps.items():
            back = region.whitening[a] * fmpq_mat(rows[start : (start := start + each.ncols())])
            is_within = region.spans(a, back * spread * back.transpose())
            require(is_within, "a growth's width reaches beyond the neighbourhood")
