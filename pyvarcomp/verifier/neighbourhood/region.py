"""The region −r ⪯ Γ − Γ₀ ⪯ r of a certificate, and how far the criterion can drop within it."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from flint import arb, fmpq_mat

from pyvarcomp.numerics.precision import rational
from pyvarcomp.verifier.bordered.layout import Layout, Term
from pyvarcomp.verifier.bordered.matrix import gram_matrix
from pyvarcomp.verifier.bordered.model import Model
from pyvarcomp.verifier.bordered.sums import Sums
from pyvarcomp.verifier.claims import (
    distinct_indices,
    double,
    doubles,
    is_semidefinite,
    rational_matrix,
    require,
    square_matrix,
    symmetric_doubles,
    well_formed,
    whole,
)
from pyvarcomp.verifier.intervals import Intervals
from pyvarcomp.verifier.matrices import congruent, exactly, is_definite, rounded_matrix
from pyvarcomp.verifier.neighbourhood.bound import quadratic_below
from pyvarcomp.verifier.problem import Problem

MAX_WIDTH, MAX_PARAMETERS = 60, 2_000
_KEYS = "terms", "whitening", "roots", "bases", "multipliers", "tilts", "radius"


class Region:
    """Its lists have one item for each of `terms`, but `centre`, which has every term's Γ₀.

    Within it, d is at least d(`centre`) − `drop`; and d ≤ d(`centre`) gives ‖δ‖ ≤ `reach`.
    """

    def __init__(self, problem: Problem, evidence: dict[str, Any]) -> None:
        well_formed(problem.statistics["kind"] == "cross-products", "a neighbourhood's statistics")
        self.terms = distinct_indices(evidence["terms"], len(problem.widths), "a term")
        widths = [whole(problem.widths[a], 1, MAX_WIDTH, "a term's columns") for a in self.terms]
        whole(sum(k * (k + 1) // 2 for k in widths), 1, MAX_PARAMETERS, "the parameters")
        self.has_every_term = len(self.terms) == len(problem.widths)
        self.holds_every_optimum = False  # for a proof to set, once all outside is worse than Γ₀
        self.radius = double(evidence["radius"])
        require(0 < self.radius < 1, "the neighbourhood's radius is not between 0 and 1")

        def listed(key: str) -> Iterator[tuple[Any, int]]:
            return zip(evidence[key], widths, strict=True)

        self.whitening = [square_matrix(*pair) for pair in listed("whitening")]
        self.roots = [_root(*pair) for pair in listed("roots")]
        self.bases = [rational_matrix(doubles(b, (k, k), "a basis")) for b, k in listed("bases")]
        self.frames = [w * b for w, b in zip(self.whitening, self.bases, strict=True)]
        require(all(frame.det() != 0 for frame in self.frames), "a term's basis is singular")
        self.centre = [fmpq_mat(k, k) for k in problem.widths]
        for term, whitening, root in zip(self.terms, self.whitening, self.roots, strict=True):
            self.centre[term] = _square(whitening * root)
        multipliers = [_square(_root(*pair)) for pair in listed("multipliers")]
        self.tilts = [fmpq_mat(k, k) for k in widths]  # whitened
        if "tilts" in evidence:
            self.tilts = [
                rational_matrix(symmetric_doubles(*pair, "a tilt")) for pair in listed("tilts")
            ]
            backs = (whitening.inv() for whitening in self.whitening)
            tilts = (
                back.transpose() * tilt * back for back, tilt in zip(backs, self.tilts, strict=True)
            )
            is_known = self.has_every_term and problem.allows_tilts(
                dict(zip(self.terms, tilts, strict=True))
            )
            require(is_known, "the neighbourhood's tilt may be negative")
        with np.errstate(all="ignore"):  # NaN or an infinite radius fails every check
            self.sums = Sums(problem, self.terms, self.whitening)
            self._bound(problem, multipliers)

    def _bound(self, problem: Problem, multipliers: list[fmpq_mat]) -> None:
        shapes = enumerate(zip(self.sums.levels, self.sums.widths, strict=True))
        terms = [Term({a: np.arange(n)}, [(a, i) for i in range(k)]) for a, (n, k) in shapes]
        gram = gram_matrix(self.sums, Layout(self.sums, terms))
        roots = [basis.inv() * root for basis, root in zip(self.bases, self.roots, strict=True)]
        gram = gram.in_bases(list(map(rounded_matrix, self.bases)))
        model = Model(gram, list(map(rounded_matrix, roots)), problem.reml)
        self._middle = list(map(_square, roots))
        tilts = [b.transpose() * tilt * b for b, tilt in zip(self.bases, self.tilts, strict=True)]
        quadratic = quadratic_below(
            model, problem.nu, self._middle, multipliers, tilts, self.radius
        )
        self.drop, self.reach = quadratic.drop(), min(arb(self.radius), quadratic.reach())

    def holds(self, covariances: Sequence[fmpq_mat]) -> bool:
        """Is this point, in the model's own columns, in the region?"""
        others = (gamma for a, gamma in enumerate(covariances) if a not in self.terms)
        return not any(any(gamma.entries()) for gamma in others) and all(
            self.spans(a, sign * (covariances[term] - self.centre[term]))
            for a, term in enumerate(self.terms)
            for sign in (1, -1)
        )

    def spans(self, a: int, step: fmpq_mat) -> bool:
        """Is a symmetric matrix, in the model's own columns, at most r in the region's?"""
        return is_semidefinite(rational(self.radius) * _square(self.frames[a]) - step)

    def contains(self, matrices: dict[int, Intervals], bases: Sequence[fmpq_mat]) -> Any:
        """Which of these points are proved inside? Each term's Γ is B·matrix·B′."""
        inside: Any = matrices.keys() == set(self.terms)
        for a, term in enumerate(self.terms if inside else ()):
            turn = rounded_matrix((self.frames[a].inv() * bases[term]).transpose())
            edge = exactly(self.radius * np.eye(len(turn)))
            with np.errstate(all="ignore"):
                step = congruent(matrices[term], turn) - rounded_matrix(self._middle[a])
                inside = inside & is_definite(edge - step) & is_definite(edge + step)
        return inside


def verified_region(problem: Problem, key: str = "neighbourhood") -> Region | None:
    """The evidence under `key`, if there is any. It is checked once."""
    if key not in problem.regions:
        evidence = problem.evidence.get(key)
        problem.regions[key] = None if evidence is None else Region(problem, evidence)
        problem.fields.checked(*_KEYS, under=f"evidence.{key}")
    return problem.regions[key]


def _root(listed: Any, size: int) -> fmpq_mat:
    """Filled up with zeros to a square."""
    root = doubles(listed, (size, None), "a square root")
    whole(root.shape[1], 0, size, "a square root's columns")
    return rational_matrix(np.pad(root, ((0, 0), (0, size - root.shape[1]))))


def _square(root: fmpq_mat) -> fmpq_mat:
    return root * root.transpose()
