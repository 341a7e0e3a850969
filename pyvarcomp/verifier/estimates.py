"""The estimates that the file shows must be those of an exact point."""

from collections.abc import Iterable, Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

from flint import arb, fmpq_mat

from pyvarcomp.numerics.precision import rational
from pyvarcomp.verifier.claims import double, require, require_near
from pyvarcomp.verifier.point import Point
from pyvarcomp.verifier.problem import Problem

ESTIMATES = (
    "residual_variance",
    "variances",
    "covariances",
    "fixed_effects",
    "standard_errors",
    "theta",
)
DERIVED = "standard_deviations", "correlations"  # older files have none
_RELATIVE = 1e-6  # how closely an estimate must match; for an effect, in standard errors


class _Expected(NamedTuple):
    name: str
    value: arb | None
    size: arb  # what its error is measured against


class Estimates:
    """The optimum's, or under "fit" the fit's."""

    def __init__(self, problem: Problem, under: str = "") -> None:
        self.problem, self.under = problem, under
        self.record = problem.document[under] if under else problem.document

    def require_none(self, reason: str, *others: str) -> None:
        keys = [*ESTIMATES, *others, *(key for key in DERIVED if key in self.record)]
        require(all(self.record[key] is None for key in keys), reason)
        self.problem.fields.checked(*keys, under=self.under)

    def check_variances(self, covariances: list[fmpq_mat], scale: arb) -> None:
        """ω is `scale`, and each term's covariance matrix is ω·Γ."""
        claimed = self.record["residual_variance"]
        require_near(claimed, scale, _RELATIVE * scale, "the residual variance")
        diagonal: list[_Expected] = []
        below: list[_Expected] = []
        correlations: list[_Expected] = []
        deviations: list[_Expected] = []
        for term, gamma in zip(self.problem.model["terms"], covariances, strict=True):
            columns = term["columns"]
            for j, i in combinations_with_replacement(range(len(columns)), 2):
                parts = [columns[i], columns[j]][: (len(columns) > 1) + (i != j)]
                size = arb(gamma[i, i] * gamma[j, j]).sqrt() * scale
                entry = _Expected(".".join([term["name"], *parts]), gamma[i, j] * scale, size)
                if i == j:
                    diagonal.append(entry)
                    deviations.append(_Expected(entry.name, size.sqrt(), size.sqrt()))
                else:
                    below.append(entry)
                    correlations.append(_Expected(entry.name, _correlation(gamma, i, j), arb(1)))
        self._check_named("variances", diagonal)
        self._check_named("covariances", below)
        for key, entries in zip(DERIVED, (deviations, correlations), strict=True):
            if self.record.get(key) is not None:
                self._check_named(key, entries)
            self.problem.fields.checked(key, under=self.under)
        self._check_theta(covariances)
        self.problem.fields.checked("residual_variance", "theta", under=self.under)

    def check_effects(self, point: Point, scale: arb) -> None:
        """A table of sums of squares may give no mean, and so no effect."""
        names, errors = self.problem.model["fixed_names"], _standard_errors(point, scale)
        self._check_named("fixed_effects", list(map(_Expected, names, point.effects, errors)))

    def check_given_effects(self, effects: list[arb]) -> None:
        pairs = zip(self.problem.model["fixed_names"], effects, strict=True)
        self._check_named("fixed_effects", [_Expected(*pair, arb(0)) for pair in pairs])

    def check_standard_errors(self, point: Point, scale: arb) -> None:
        names, errors = self.problem.model["fixed_names"], _standard_errors(point, scale)
        self._check_named("standard_errors", list(map(_Expected, names, errors, errors)))

    def _check_theta(self, covariances: list[fmpq_mat]) -> None:
        rounded = covariances_from_theta(self.problem, self.record["theta"])
        for gamma, other in zip(covariances, rounded, strict=True):
            for j, i in combinations_with_replacement(range(gamma.nrows()), 2):
                require(
                    (gamma[i, j] - other[i, j]) ** 2 <= gamma[i, i] * gamma[j, j] / 10**24,
                    f"theta is not the {self.under or 'optimum'}'s",
                )

    def _check_named(self, key: str, entries: Sequence[_Expected]) -> None:
        claimed, names = self.record[key], _distinct(entry.name for entry in entries)
        for name, (_, value, size) in zip(names, entries, strict=True):
            require(name in claimed, f"{name!r} is missing from {key}")
            if value is None or claimed[name] is None:
                require(claimed[name] is value, f"{name!r} in {key} is not {claimed[name]}")
            else:
                require_near(claimed[name], value, _RELATIVE * size, f"{name!r} in {key}")
        require(claimed.keys() == set(names), f"{key} has an entry that the model has not")
        self.problem.fields.checked_like(f"{self.under}.{key}".lstrip("."), claimed)


def variance_names(problem: Problem) -> list[str]:
    return _distinct(
        f"{term['name']}.{column}" if len(term["columns"]) > 1 else term["name"]
        for term in problem.model["terms"]
        for column in term["columns"]
    )


def _distinct(names: Iterable[str]) -> list[str]:
    """A name that an earlier one has taken gets a prime."""
    seen: dict[str, None] = {}
    for name in names:
        while name in seen:
            name += "'"
        seen[name] = None
    return list(seen)


def covariances_from_theta(problem: Problem, theta: list[float]) -> list[fmpq_mat]:
    """Γ = ΛΛ′, where theta lists each lower-triangular Λ column by column."""
    roots = [fmpq_mat(k, k) for k in problem.widths]
    slots = [
        (root, i, j) for root in roots for j in range(root.nrows()) for i in range(j, root.nrows())
    ]
    for (root, i, j), entry in zip(slots, theta, strict=True):
        root[i, j] = rational(double(entry))
    return [root * root.transpose() for root in roots]


def _correlation(gamma: fmpq_mat, i: int, j: int) -> arb | None:
    """None beside a variance of 0."""
    product = gamma[i, i] * gamma[j, j]
    return gamma[i, j] / arb(product).sqrt() if product else None


def _standard_errors(point: Point, scale: arb) -> list[arb]:
    return [(scale * variance).sqrt() for variance in point.effect_variances]
