"""Is the zero variance real?"""

from collections.abc import Iterator
from itertools import combinations

from flint import fmpq_mat

from pyvarcomp.certifying.certified import Certified
from pyvarcomp.exact.statistics import Term
from pyvarcomp.present.wording import listed, span
from pyvarcomp.results import Result


def singularity(certified: Certified) -> list[str]:
    """Ranks are exact at the point shown, and that point is within 1e-6 of the minimum."""
    result = certified.result
    if result.status == "flat" or not (faults := ways(certified)):
        return []
    how = "; ".join(faults)
    if not result.is_closed:
        return [f"The best point found is singular: {how}."]
    margin = "" if result.boundary or result.critical_points else " by more than 1e-6"
    return [
        f"The optimum is singular: {how}. No other variances fit better{margin}, so trying other "
        "optimisers will not cure the singularity."
    ]


def ways(certified: Certified) -> list[str]:
    """In what way the best point is singular; empty if it is not."""
    if not (certified.result.optimum and certified.proof.optimum):
        return []
    terms = certified.statistics.model.terms
    pairs = list(zip(terms, certified.proof.optimum, strict=True))
    has_slopes = any(term.columns != ("(Intercept)",) for term in terms)
    zeros = [
        f"{_spoken(name)} by {term.factor}" if has_slopes else term.factor
        for term, gamma in pairs
        for i, name in enumerate(term.columns)
        if gamma[i, i] == 0
    ]
    found = [text for pair in pairs for text in _dependences(*pair)]
    if len(zeros) > 1:
        return [f"the variances of {listed(zeros)} are 0", *found]
    return [*(f"the variance of {name} is 0" for name in zeros), *found]


def _spoken(column: str) -> str:
    return "the intercept" if column == "(Intercept)" else column


def _dependences(term: Term, gamma: fmpq_mat) -> Iterator[str]:
    """What the variances of 0 leave unexplained of a block's rank."""
    varying = [i for i in range(term.width) if gamma[i, i] != 0]
    if (rank := gamma.rank()) == len(varying):
        return
    names = list(map(_spoken, term.columns))
    perfect = [
        f"the correlation of {names[i]} and {names[j]} by {term.factor} is "
        f"{'-1' if gamma[i, j] < 0 else '+1'}"
        for i, j in combinations(varying, 2)
        if gamma[i, j] ** 2 == gamma[i, i] * gamma[j, j]
    ]
    if len(perfect) == 1 and rank == len(varying) - 1:
        yield perfect[0]
        return
    why = "each is a multiple of the others"
    if rank > 1:
        why = "some are exact combinations of the others"
    pairs = "" if perfect else ", though no correlation is +1 or -1"
    yield (
        f"the {term.width} random effects by {term.factor} have a covariance matrix of rank "
        f"{rank}, so {why}{pairs}"
    )


def plausible_ratios(result: Result) -> list[str]:
    """The likelihood-ratio set of a model with one variance ratio."""
    if not (found := result.ratio_set) or result.status == "flat":
        return []
    ratios = " and ".join(span(piece.ratio, 3) for piece in found.pieces)
    pieces = f" has {len(found.pieces)} pieces: it" * (len(found.pieces) > 1)
    said = (
        f"The {100 * found.level:g}% likelihood-ratio set for the variance ratio (group over "
        f"residual){pieces} is {ratios}"
    )
    if shares := [piece.icc for piece in found.pieces if piece.icc]:
        spans = (span(share, 3 if share.upper < 0.99 else 5) for share in shares)
        said += f", and for the intraclass correlation {' and '.join(spans)}"
    if result.singular:
        zero = "So the data allow a group variance of 0, but do not show that it is 0."
    elif found.contains_zero:
        zero = "It includes a group variance of 0."
    else:
        zero = "It excludes a group variance of 0."
    return [f"{said}.", zero]
