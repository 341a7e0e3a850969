"""Why the data cannot identify a covariance matrix, in words."""

from itertools import combinations

from pyvarcomp.exact.statistics import Model, as_array, as_matrix
from pyvarcomp.provers.cells.confounding import Relation
from pyvarcomp.provers.cells.explanations import confounded, names
from pyvarcomp.provers.ridge.sights import Bundle

_INTERCEPT = "(Intercept)"
_MOST_NAMES = 4


def of_bundle(bundle: Bundle) -> str:
    subject = names(bundle.statistics.model, bundle.terms)
    factor = bundle.members[0].factor
    cause = (
        _repeated(bundle)
        or _absorbed(bundle)
        or _constant(bundle)
        or _combination(bundle)
        or _apart(bundle)
        or f"its columns are linearly dependent within each {factor}"
    )
    return f"The data do not identify the covariance of {subject}: {cause}."


def of_relation(model: Model, relation: Relation) -> str:
    """For a ridge that no term has alone, nor any terms on one factor."""
    if relation.residual and len(relation.terms) == 1:
        term = model.terms[next(iter(relation.terms))]
        return (
            f"The covariance of {term.name} is confounded with the residual variance: each "
            f"{term.factor} has no more observations than random effects."
        )
    return confounded(model, None, relation)


def _repeated(bundle: Bundle) -> str | None:
    own = bundle.own
    for (a, first), (b, second) in combinations(bundle.spans.items(), 2):
        for i in range(first.start, first.stop):
            for j in range(second.start, second.stop):
                if (
                    not (own[:, i, i] + own[:, j, j] - 2 * own[:, i, j]).any()
                    and own[:, i, i].any()
                ):
                    both = names(bundle.statistics.model, (a, b))
                    return f"{_spoken(bundle.names[i])} is in both {both}"
    return None


def _absorbed(bundle: Bundle) -> str | None:
    unfelt = [i for i in range(bundle.width) if not bundle.felt[:, i, i].any()]
    if zero := [i for i in unfelt if not bundle.own[:, i, i].any()]:
        return f"{_subject(bundle, zero)} always 0"
    if unfelt:
        factor = bundle.members[0].factor
        return f"{_subject(bundle, unfelt)} already a fixed effect for each {factor}"
    return None


def _constant(bundle: Bundle) -> str | None:
    """Equality in Cauchy–Schwarz, between a column and the intercept."""
    if _INTERCEPT not in bundle.names:
        return None
    own, one = bundle.own, bundle.names.index(_INTERCEPT)
    constant = [
        i
        for i, name in enumerate(bundle.names)
        if name != _INTERCEPT and (own[:, i, i] * own[:, one, one] == own[:, i, one] ** 2).all()
    ]
    factor = bundle.members[0].factor
    return f"{_subject(bundle, constant)} constant in each {factor}" if constant else None


def _combination(bundle: Bundle) -> str | None:
    """A column of the echelon form that has no pivot lists the columns that make it up."""
    echelon, _, rank = as_matrix(bundle.own.sum(axis=0)).rref()
    rows = as_array(echelon)[:rank]
    pivots = (rows != 0).argmax(axis=1)
    for i in sorted(set(range(bundle.width)) - set(pivots)):
        parts = _listed(bundle, pivots[rows[:, i] != 0].tolist())
        return f"{_subject(bundle, [i])} a combination of {parts}"
    return None


def _apart(bundle: Bundle) -> str | None:
    for i, j in combinations(range(bundle.width), 2):
        if not (bundle.own[:, i, i] * bundle.own[:, j, j]).any():
            return f"no {bundle.members[0].factor} has both {bundle.names[i]} and {bundle.names[j]}"
    return None


def _subject(bundle: Bundle, columns: list[int]) -> str:
    return f"{_listed(bundle, columns)} {'are' if len(columns) > 1 else 'is'}"


def _listed(bundle: Bundle, columns: list[int]) -> str:
    *first, last = (_spoken(bundle.names[i]) for i in columns)
    if len(first) >= _MOST_NAMES:
        first, last = first[: _MOST_NAMES - 1], f"{len(columns) - _MOST_NAMES + 1} more columns"
    return f"{', '.join(first)} and {last}" if first else last


def _spoken(name: str) -> str:
    return "the intercept" if name == _INTERCEPT else name
