"""An intercept is a column of ones, so the statistics state some sums twice. They must agree."""

from flint import arb, fmpq, fmpq_mat, fmpz_mat

from pyvarcomp.verifier.claims import require
from pyvarcomp.verifier.problem import INTERCEPT, Problem

_CONTRADICTION = "the sums over the groups contradict the other statistics, or the columns' names"


def check_totals(problem: Problem) -> list[str]:
    if problem.statistics["kind"] != "cross-products":
        return []
    fixed = _intercept(problem.model["fixed_names"])
    ones = {
        a: column
        for a, term in enumerate(problem.model["terms"])
        if (column := _intercept(term["columns"])) is not None
    }
    # Each is 1′WT, from a term's groups or from T′WT.
    totals = [_total(problem, a, column) for a, column in ones.items()]
    sizes = [_sizes(problem, a, column) for a, column in ones.items()]
    weights = [sum(of_term) for of_term in sizes]
    if fixed is not None:
        totals.append(problem.data.tolist()[fixed])
        weights.append(problem.data[fixed, fixed])
    require(all(total == totals[0] for total in totals), _CONTRADICTION)
    require(all(weight == weights[0] for weight in weights), _CONTRADICTION)
    for b in range(len(problem.widths)):
        _check_column_sums(problem, b, fixed, ones)
    if not weights:
        return []
    require(all(size > 0 for of_term in sizes for size in of_term), "a group has no rows")
    if problem.model["weighted"]:
        # The geometric mean of the weights is at most their arithmetic mean.
        most = problem.rows * arb(weights[0] / problem.rows).log()
        require(not most < problem.log_weights[0], "the rows contradict the sums of the weights")
        return []
    require(
        weights[0] == problem.rows,
        f"the model has {problem.rows:,} rows, but its intercept counts {weights[0]}",
    )
    require(
        all(size.q == 1 for of_term in sizes for size in of_term), "a group's size is not whole"
    )
    problem.fields.checked("model.rows")
    return ["The number of rows agrees with the statistics."]


def _check_column_sums(problem: Problem, b: int, fixed: int | None, ones: dict[int, int]) -> None:
    """Z_b′W1, from X's intercept and from the overlap with each term that has one."""
    width, versions = problem.widths[b], []
    if fixed is not None:
        versions.append(_columns(problem.groups[b], [fixed]))
    for a, one in ones.items():
        levels, products = problem.overlaps[min(a, b), max(a, b)]
        wanted = [one * width + j if a <= b else j * problem.widths[a] + one for j in range(width)]
        sums = entries = _columns(products, wanted)
        if a != b:
            sums = [fmpq(0)] * (width * problem.levels[b])
            places = (width * pair[a < b] + j for pair in levels for j in range(width))
            for place, entry in zip(places, entries, strict=True):
                sums[place] += entry
        versions.append(sums)
    require(all(version == versions[0] for version in versions), _CONTRADICTION)


def _intercept(names: list[str]) -> int | None:
    return names.index(INTERCEPT) if INTERCEPT in names else None


def _total(problem: Problem, term: int, column: int) -> list[fmpq]:
    """The sum over a term's levels of one column's products with T."""
    picks = [int(j == column) for j in range(problem.widths[term])] * problem.levels[term]
    return list((fmpz_mat([picks]) * problem.groups[term]).entries())


def _sizes(problem: Problem, term: int, column: int) -> list[fmpq]:
    return _columns(problem.overlaps[term, term][1], [column * (problem.widths[term] + 1)])


def _columns(matrix: fmpq_mat, wanted: list[int]) -> list[fmpq]:
    """Their entries, row by row."""
    return [matrix[i, j] for i in range(matrix.nrows()) for j in wanted]
