"""The status, the upper bound, the estimates and the verdict, whatever the kind of proof."""

import math
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any, Protocol

from flint import arb, arb_mat, fmpq, fmpq_mat

from pyvarcomp.verifier.claims import (
    RejectedError,
    double,
    require,
    require_near,
)
from pyvarcomp.verifier.problem import DEGREES, POINTS, Problem

_ESTIMATES = (
    "residual_variance",
    "variances",
    "covariances",
    "fixed_effects",
    "standard_errors",
    "theta",
)
_RELATIVE = 1e-6  # how closely an estimate must match; for an effect, in standard errors


@dataclass(frozen=True)
class Point:
    criterion: arb
    residual: arb
    effects: list[arb]
    effect_variances: list[arb]


class Kind(Protocol):
    def check(self) -> tuple[str, list[str]]:
        """Check the lower bound. The status is "bounded" if it only depends on the bounds' gap."""

    def at(self, covariances: list[fmpq_mat], quickly: bool) -> Point: ...


def point_from(problem: Problem, log_det_v: arb, matrix: arb_mat, basis: Any = None) -> Point:
    """From G = T′V⁻¹T, where T is [X y] times an upper-triangular `basis`.

    G⁻¹ is (X′V⁻¹X)⁻¹, padded with zeros, plus xx′/r² for x = (−β̂, 1).
    """
    fixed, rows = range(problem.fixed), matrix.tolist()
    block = arb_mat(len(fixed), len(fixed), [entry for row in rows[:-1] for entry in row[:-1]])
    inverse = block.inv(nonstop=True)
    effects = inverse * arb_mat(len(fixed), 1, rows[-1][:-1])
    residual = rows[-1][-1] - sum(rows[-1][i] * effects[i, 0] for i in fixed)
    determinant = block.det()
    if basis is not None:
        last = len(fixed)
        leading = arb_mat(last, last, [basis[i, j] for i in fixed for j in fixed])
        effects = leading * effects - arb_mat(last, 1, [basis[i, last] for i in fixed])
        effects, residual = effects / basis[last, last], residual / basis[last, last] ** 2
        inverse = leading * inverse * leading.transpose()
        determinant /= math.prod(leading[i, i] ** 2 for i in fixed)
    criterion = problem.criterion(log_det_v + (determinant.log() if problem.reml else 0), residual)
    return Point(criterion, residual, effects.entries(), [inverse[i, i] for i in fixed])


def check_results(problem: Problem, kind: Kind | None, status: str) -> list[str]:
    document = problem.document
    lower, upper = document["criterion"]["lower"], document["criterion"]["upper"]
    if status == "bounded":
        is_closed = None not in (lower, upper) and arb(double(upper)) - double(lower) <= 1e-6
        status = "proved" if is_closed else "undecided"
    require(
        document["status"] == status,
        f"the evidence gives the status {status}, not {document['status']}",
    )
    if status == "unbounded":
        problem.require_unclaimed(*DEGREES, *POINTS)
        require(lower is None and upper is None, "an unbounded likelihood has no finite bounds")
    try:
        checks = _check_points(problem, kind, status, quickly=True)
    except RejectedError:  # floats may only have been too coarse
        checks = _check_points(problem, kind, status, quickly=False)
    return [*checks, f"The status is {status}."]


def _check_points(problem: Problem, kind: Kind | None, status: str, quickly: bool) -> list[str]:
    document, checks = problem.document, []
    upper, optimum = document["criterion"]["upper"], problem.evidence["optimum"]
    if optimum is None or kind is None:
        require(
            all(document[key] is None for key in _ESTIMATES), "there are estimates but no optimum"
        )
        require(upper is None or status == "unattained", "no point shows the upper bound")
    else:
        covariances = problem.optimum()
        point = kind.at(covariances, quickly)
        require(
            point.criterion <= problem.ceiling(upper), "the upper bound on the minimum is too low"
        )
        _check_estimates(problem, document, covariances, point, point.residual / problem.nu)
        for gamma, rounded in zip(
            covariances, _from_theta(problem, document["theta"]), strict=True
        ):
            entries = [(i, j) for i in range(gamma.nrows()) for j in range(i + 1)]
            for i, j in entries:
                limit = gamma[i, i] * gamma[j, j] / 10**24
                require((gamma[i, j] - rounded[i, j]) ** 2 <= limit, "theta is not the optimum's")
        checks.append("The estimates are those at a point that attains the upper bound.")
    if "fit" in document:
        _check_fit(problem, kind, status, document["fit"], quickly)
        verdict, tolerance = document["fit"]["verdict"], double(document["fit"]["tolerance"])
        require(tolerance > 0, "the fit's tolerance is not positive")
        checks.append(f"The fit's verdict is {verdict}, at the tolerance {tolerance:g}.")
    return checks


def _from_theta(problem: Problem, theta: list[float]) -> list[fmpq_mat]:
    roots = [fmpq_mat(k, k) for k in problem.widths]
    slots = [
        (root, i, j) for root in roots for j in range(root.nrows()) for i in range(j, root.nrows())
    ]
    for (root, i, j), entry in zip(slots, theta, strict=True):
        root[i, j] = fmpq(*double(entry).as_integer_ratio())
    return [root * root.transpose() for root in roots]


def _check_estimates(
    problem: Problem, record: dict[str, Any], covariances: list[fmpq_mat], point: Point, scale: arb
) -> None:
    require_near(record["residual_variance"], scale, _RELATIVE * scale, "the residual variance")
    errors = [(scale * variance).sqrt() for variance in point.effect_variances]
    names = problem.model["fixed_names"]
    expected: dict[str, list[tuple[str, arb, arb]]] = {  # name, value, and the size of its error
        "fixed_effects": list(zip(names, point.effects, errors, strict=False)),
        "standard_errors": list(zip(names, errors, errors, strict=True)),
        "variances": [],
        "covariances": [],
    }
    for term, gamma in zip(problem.model["terms"], covariances, strict=True):
        columns = term["columns"]
        for j, i in combinations_with_replacement(range(len(columns)), 2):
            parts = [columns[i], columns[j]][: (len(columns) > 1) + (i != j)]
            size = arb(gamma[i, i] * gamma[j, j]).sqrt() * scale
            entry = ".".join([term["name"], *parts]), gamma[i, j] * scale, size
            expected["variances" if i == j else "covariances"].append(entry)
    for key, entries in expected.items():
        unseen = dict(record[key])
        for name, value, size in entries:
            name = min((n for n in unseen if n.rstrip("'") == name.rstrip("'")), default=name)
            require(name in unseen, f"{name!r} is missing from {key}")
            require_near(unseen.pop(name), value, _RELATIVE * size, f"{name!r} in {key}")
        require(not unseen, f"{key} has an entry that the model has not")


def _check_fit(problem: Problem, kind: Kind | None, status: str, fit: Any, quickly: bool) -> None:
    if fit["criterion"] is None or kind is None:
        require(fit["verdict"] == "undecided", "a fit with no criterion can have no verdict")
        return
    covariances = _from_theta(problem, fit["theta"])
    point = kind.at(covariances, quickly)
    best = point.residual / problem.nu
    scale = best if fit["is_profiled"] else arb(double(fit["residual_variance"]))
    criterion = point.criterion
    if not fit["is_profiled"]:
        criterion += problem.nu * (best / scale - 1 - (best / scale).log())
    criterion -= arb(problem.log_weights[0]).union(problem.log_weights[1])
    slack = 1e-6 + 1e-12 * abs(criterion)
    require_near(fit["criterion"], criterion, slack, "the fit's criterion")
    _check_estimates(problem, fit, covariances, point, scale)

    lower, upper = (problem.document["criterion"][end] for end in ("lower", "upper"))
    if upper is None:
        require(fit["gap"] is None, "the fit's gap has nothing to be measured from")
    else:
        require_near(fit["gap"], (criterion - upper).nonnegative_part(), slack, "the fit's gap")
    tolerance = arb(double(fit["tolerance"]))

    def is_global(margin: float) -> bool:
        return lower is not None and bool(criterion + margin <= lower + tolerance)

    def is_suboptimal(margin: float) -> bool:
        return status == "unbounded" or (
            upper is not None and criterion - margin > upper + tolerance
        )

    follows = {
        "global": is_global(0),
        "suboptimal": is_suboptimal(0),
        "undecided": not (is_global(1e-6) or is_suboptimal(0.1)),  # it claims nothing
    }
    require(
        follows.get(fit["verdict"]), f"the verdict {fit['verdict']} does not follow from the bounds"
    )
