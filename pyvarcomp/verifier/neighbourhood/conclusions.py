"""What a certificate concludes from its neighbourhoods."""

from flint import arb, fmpq_mat

from pyvarcomp.verifier.claims import RejectedError, double, require
from pyvarcomp.verifier.estimates import variance_names
from pyvarcomp.verifier.neighbourhood.region import Region, verified_region
from pyvarcomp.verifier.point import Kind
from pyvarcomp.verifier.problem import Problem

GREATEST_DROP = 2e-7


def check_neighbourhood(problem: Problem, kind: Kind | None, quickly: bool) -> list[str]:
    """`neighbourhood` and `variance_bounds`, both of which are about the optimum."""
    claimed, bounds = map(problem.document.get, ("neighbourhood", "variance_bounds"))
    region = verified_region(problem)
    verified_region(problem, "fit_neighbourhood")
    problem.fields.checked("neighbourhood", "variance_bounds")
    if claimed is None and bounds is None:
        return []
    if region is None or kind is None or problem.evidence["optimum"] is None:
        raise RejectedError("no evidence shows a neighbourhood of the optimum")
    require(region.centre == problem.optimum(), "the neighbourhood's centre is not the optimum")
    require(region.has_every_term, "the neighbourhood leaves out a term")
    checks = []
    if claimed is not None:
        is_proved = 0 < double(claimed["radius"]) <= region.radius
        require(is_proved, "the neighbourhood's radius is not the one proved")
        require(region.drop <= GREATEST_DROP, "the neighbourhood may hold a better point")
        problem.fields.checked("neighbourhood.radius")
        checks.append(f"Nothing beats the optimum within the radius {claimed['radius']:g}.")
    if bounds is not None:
        _check_variance_bounds(problem, region, kind.at(region.centre, quickly).residual)
        checks.append("Every global optimum has its variances within their bounds.")
    return checks


def _check_variance_bounds(problem: Problem, region: Region, residual: arb) -> None:
    """With ‖δ‖ ≤ e, V is within 1 ± e of V(Γ₀), and each ratio within e·‖its row of WB‖²."""
    require(region.holds_every_optimum, "nothing shows that the variances' bounds hold everywhere")
    claimed, e = problem.document["variance_bounds"], region.reach
    require(e < 1, "the neighbourhood does not bound the variances")
    least, most = residual / problem.nu / (1 + e), residual / problem.nu / (1 - e)
    proved = []
    for term, gamma in enumerate(region.centre):
        frame = region.frames[region.terms.index(term)]
        lengths = frame * frame.transpose()
        proved += [
            (least * (gamma[i, i] - e * lengths[i, i]), most * (gamma[i, i] + e * lengths[i, i]))
            for i in range(gamma.nrows())
        ]
    names = variance_names(problem)
    require(claimed["variances"].keys() == set(names), "the bounds are not the model's variances'")
    named = [(name, claimed["variances"][name]) for name in names]
    for (name, bounds), (low, high) in zip(
        [("the residual", claimed["residual_variance"]), *named],
        [(least, most), *proved],
        strict=True,
    ):
        lower, upper = double(bounds["lower"]), double(bounds["upper"])
        require(
            (lower <= 0 or lower <= low) and high <= upper, f"the bounds on {name} are too tight"
        )
    ends = dict.fromkeys(("lower", "upper"))
    shape = {"residual_variance": ends, "variances": dict.fromkeys(names, ends)}
    problem.fields.checked_like("variance_bounds", shape)


def is_local_optimum(
    problem: Problem, kind: Kind, covariances: list[fmpq_mat], criterion: arb, quickly: bool
) -> bool:
    """Does the fit lie in a region whose lower bound is within the tolerance of its criterion?

    `criterion` leaves out −Σ log w.
    """
    tolerance = double(problem.document["fit"]["tolerance"])
    return any(
        criterion <= kind.at(region.centre, quickly).criterion - region.drop + tolerance
        for key in ("fit_neighbourhood", "neighbourhood")
        if (region := verified_region(problem, key))
        and region.has_every_term
        and region.holds(covariances)
    )
