"""What only the long summary shows: the proof, its bounds, and the critical points."""

import math

from pyvarcomp.certifying.certified import Certified
from pyvarcomp.present.blocks import Block, Paragraph, Table, paragraphs
from pyvarcomp.present.tables import sides_of
from pyvarcomp.present.wording import best_name, criterion_name, rounded
from pyvarcomp.results import CriticalPoint, FacePoint, Result


def details(certified: Certified) -> list[Block]:
    result = certified.result
    return [
        *_covariances(certified),
        *paragraphs(_theta(result), _proof(result)),
        *_variance_bounds(certified),
        *_critical_points(result),
    ]


def _covariances(certified: Certified) -> list[Block]:
    sides = sides_of(certified)
    if not sides or not (names := sides[0].estimates.covariances):
        return []
    rows = [[name, *(f"{s.estimates.covariances[name]:.6g}" for s in sides)] for name in names]
    return [Table([["Covariances", *(side.title for side in sides)], *rows])]


def _theta(result: Result) -> list[str]:
    if not result.optimum:
        return []
    return [f"lme4's theta at {best_name(result)} is {', '.join(map(repr, result.optimum.theta))}."]


def _proof(result: Result) -> list[str]:
    # Whether more time may help is said once, with the answers.
    explanation = result.explanation.replace("; a larger time_limit may settle it", "")
    said = [f"The status is {result.status}, by the method {result.method}.", explanation]
    if result.fit and result.fit.verdict == "global":
        # Format 1 says this of bounds that are close enough for the verdict.
        apart = "The bounds on the minimum are more than 1e-6 apart:"
        said[1] = said[1].replace("The minimum is not proved:", apart)
    lower, upper = result.criterion
    if math.isfinite(upper):
        subject = f"The lowest {criterion_name(result)} is"
        if math.isfinite(lower):
            said.append(f"{subject} between {lower!r} and {upper!r}.")
        else:
            said.append(f"{subject} at most {upper!r}, and has no proved lower bound.")
    if result.neighbourhood:
        said.append(f"The proved neighbourhood has radius {result.neighbourhood.radius:g}.")
    return said


def _variance_bounds(certified: Certified) -> list[Block]:
    if not (bounds := certified.result.variance_bounds):
        return []
    terms = certified.statistics.model.terms
    labels = [[t.factor * (i == 0), name] for t in terms for i, name in enumerate(t.columns)]
    ends = [*bounds.variances.values(), bounds.residual_variance]
    rows = [
        [*label, rounded(lower, 7, is_up=False), rounded(upper, 7, is_up=True)]
        for label, (lower, upper) in zip([*labels, ["Residual", ""]], ends, strict=True)
    ]
    return [
        Paragraph(
            "Every global optimum has its variances within these bounds. They bound the "
            "computation, and are no confidence intervals."
        ),
        Table([["Groups", "Name", "from", "to"], *rows], labels=2),
    ]


def _critical_points(result: Result) -> list[Block]:
    points = [*([result.boundary] if result.boundary else []), *result.critical_points]
    if not points:
        return []
    header = ["kind", "variance ratio", criterion_name(result), ""]
    return [
        Paragraph("Critical points of the criterion, the boundary included:"),
        Table([header, *map(_point, points)], has_remarks=True),
    ]


def _point(point: CriticalPoint | FacePoint) -> list[str]:
    ratios = [point.ratio] if isinstance(point, CriticalPoint) else point.ratios
    shown = ", ".join(f"{ratio:.6g}" for ratio in ratios)
    return [point.kind, shown, f"{point.criterion.upper:.6f}", "global" * point.is_global]
