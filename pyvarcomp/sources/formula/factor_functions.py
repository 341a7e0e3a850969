"""The R functions of a formula that give, or can give, labels. Parameters have R's names."""

from dataclasses import replace

import numpy as np

from pyvarcomp.design import MAX_FIXED_COLUMNS
from pyvarcomp.errors import DataError, FormulaError
from pyvarcomp.sources.formula.operators import check_lengths, numbers, scalar
from pyvarcomp.sources.formula.values import (
    Factor,
    Logical,
    Numbers,
    Value,
    as_factor,
    combinations,
    drop_unused_levels,
    labelled,
    missing_rows,
    text,
)


def _factor_of(value: Value) -> Factor:
    if isinstance(value, Factor):
        return as_factor(value)
    numbers(value)
    return drop_unused_levels(as_factor(value))


def _listed(value: Value) -> list[str]:
    labels = _factor_of(value)
    return [labels.levels[code] for code in labels.codes if code >= 0]


def convert(x: Value) -> Value:
    return _factor_of(x)


def factor(
    x: Value,
    levels: Value | None = None,
    labels: Value | None = None,
    *,
    ordered: Value | None = None,
) -> Factor:
    source = result = drop_unused_levels(_factor_of(x))
    if levels is not None:
        listed = _listed(levels)
        if len(set(listed)) < len(listed):
            raise FormulaError("a level is listed twice; remove one")
        result = labelled(source.codes, source.levels, listed)
    if labels is not None:
        names = _listed(labels)
        if len(names) != len(result.levels):
            raise FormulaError(f"give one label for each of the {len(result.levels)} levels")
        result = labelled(result.codes, names, names)
    is_ordered = source.ordered if ordered is None else bool(scalar(ordered, "ordered"))
    return replace(result, ordered=is_ordered)


def ordered(x: Value, levels: Value | None = None, labels: Value | None = None) -> Value:
    return replace(factor(x, levels, labels), ordered=True)


def relevel(x: Value, ref: Value) -> Value:
    if not isinstance(x, Factor) or x.ordered:
        raise DataError("only an unordered factor has a reference level; wrap it in factor()")
    if isinstance(ref, Factor):
        first = ref.levels[0] if len(ref) == 1 else None
    else:
        position = scalar(ref, "ref")
        first = x.levels[int(position) - 1] if 1 <= position <= len(x.levels) else None
    if first is None or first not in x.levels:
        shown = ", ".join(repr(level) for level in x.levels[:10])
        raise DataError(f"ref must be a level in quotes, or its position; the levels begin {shown}")
    return labelled(x.codes, x.levels, [first, *x.levels])


def dummy(f: Value, levelsToKeep: Value | None = None) -> Value:
    """lme4's: a column of 0 and 1 for each kept level, by default all but the first."""
    labels = _factor_of(f)
    if not isinstance(levelsToKeep, Factor | None):
        raise FormulaError("put the levels to keep in quotes; lme4 takes numbers for positions")
    kept = labels.levels[1:] if levelsToKeep is None else tuple(_listed(levelsToKeep))
    if not kept or not set(kept) <= set(labels.levels):
        shown = ", ".join(repr(level) for level in labels.levels[:10])
        raise DataError(f"name the levels to keep, from those that there are; they begin {shown}")
    if len(kept) > MAX_FIXED_COLUMNS:
        raise DataError(f"it gives {len(kept):,} columns; the limit is {MAX_FIXED_COLUMNS:,}")
    codes = labels.codes[:, None]
    columns = np.where(codes < 0, np.nan, codes == [labels.levels.index(level) for level in kept])
    return Numbers(columns, kept) if len(kept) > 1 else Numbers(columns[:, 0])


def as_character(x: Value) -> Value:
    labels = _factor_of(x)
    return text(labels.codes, labels.levels)


def interaction(*values: Value) -> Value:
    if len({len(value) for value in values}) > 1:
        raise FormulaError("its arguments must all be columns")
    factors = [_factor_of(value) for value in values]
    complete = ~np.any([missing_rows(each) for each in factors], axis=0)
    present = [replace(each, codes=each.codes[complete]) for each in factors]
    codes = np.full(len(complete), -1, dtype=np.intp)
    codes[complete] = combinations(present[::-1])
    examples = np.unique(codes[complete], return_index=True)[1]
    names = [".".join(each.levels[each.codes[row]] for each in present) for row in examples]
    return Factor(codes, tuple(names))


def concatenate(*values: Value) -> Value:
    if any(isinstance(value, Factor) for value in values):
        labels = [label for value in values for label in _listed(value)]
        return text(np.arange(len(labels)), labels)
    return _like(values, np.concatenate([numbers(value) for value in values]))


def ifelse(test: Value, yes: Value, no: Value) -> Value:
    check_lengths(test, yes, no)
    condition = numbers(test)
    if isinstance(yes, Factor) or isinstance(no, Factor):
        if any(isinstance(branch, Factor) and len(branch) > 1 for branch in (yes, no)):
            raise FormulaError("it can choose between numbers, or between labels in quotes")
        first, second = _factor_of(yes), _factor_of(no)
        later = np.where(second.codes < 0, -1, second.codes + len(first.levels))
        codes = np.where(np.isnan(condition), -1, np.where(condition != 0, first.codes, later))
        return drop_unused_levels(text(codes, first.levels + second.levels))
    chosen = np.where(condition != 0, numbers(yes), numbers(no))
    return _like((yes, no), np.where(np.isnan(condition), np.nan, chosen))


def _like(sources: tuple[Value, ...], values: np.ndarray) -> Value:
    is_logical = all(isinstance(source, Logical) for source in sources)
    return Logical(values) if is_logical else Numbers(values)
