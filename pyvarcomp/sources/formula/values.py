"""The values that an expression can have: R's numeric, logical and factor vectors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pyvarcomp.design import Floats
from pyvarcomp.sources.formula.collation import collation_key
from pyvarcomp.sources.formula.expressions import number_text

Codes = NDArray[np.intp]
Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Numbers:
    values: Floats  # NaN where missing; rows × columns for poly() and the like
    suffixes: tuple[str, ...] = ()  # of the columns' names, where these are not 1, 2, ...

    def __len__(self) -> int:
        return len(self.values)


@dataclass(frozen=True, eq=False)
class Logical:
    values: Floats  # 0, 1 or NaN

    def __len__(self) -> int:
        return len(self.values)


@dataclass(frozen=True, eq=False)
class Factor:
    codes: Codes  # -1 where missing
    levels: tuple[str, ...]
    ordered: bool = False
    is_text: bool = False  # R's character vector: the user has not said that these are labels

    def __len__(self) -> int:
        return len(self.codes)


Value = Numbers | Logical | Factor


def missing_rows(value: Value) -> Mask:
    if isinstance(value, Factor):
        return value.codes < 0
    missing = np.isnan(value.values)
    return missing if missing.ndim == 1 else np.asarray(missing.any(axis=1))


def take_rows(value: Value, rows: Mask) -> Value:
    if isinstance(value, Factor):
        return replace(value, codes=value.codes[rows])
    return replace(value, values=value.values[rows])


def per_row(factor: Factor, per_level: Sequence[float] | Floats) -> Floats:
    """One number for each level, spread over the rows."""
    return np.append(np.asarray(per_level, dtype=np.float64), np.nan)[factor.codes]


def labelled(codes: Codes, labels: Sequence[str | None], levels: Sequence[str]) -> Factor:
    """The factor whose row i is labels[codes[i]]: missing where that is not one of `levels`."""
    position: dict[str | None, int] = {level: i for i, level in enumerate(dict.fromkeys(levels))}
    recode = np.array([*(position.get(label, -1) for label in labels), -1], dtype=np.intp)
    return Factor(recode[codes], tuple(dict.fromkeys(levels)))


def text(codes: Codes, labels: Sequence[str | None]) -> Factor:
    levels = sorted({label for label in labels if label is not None}, key=collation_key)
    return replace(labelled(codes, labels, levels), is_text=True)


def as_factor(value: Value) -> Factor:
    """A logical has both levels, whether or not they occur, as in R's model matrices."""
    if isinstance(value, Factor):
        return replace(value, is_text=False)
    if isinstance(value, Logical):
        return Factor(np.nan_to_num(value.values, nan=-1).astype(np.intp), ("FALSE", "TRUE"))
    codes, distinct = pd.factorize(value.values, sort=True)
    labels = [number_text(number) for number in distinct.tolist()]
    return labelled(codes, labels, labels)


def drop_unused_levels(factor: Factor) -> Factor:
    occurs = np.bincount(factor.codes + 1, minlength=len(factor.levels) + 1)[1:] > 0
    if occurs.all():
        return factor
    recode = np.append(np.cumsum(occurs) - 1, -1)
    levels = tuple(level for level, kept in zip(factor.levels, occurs, strict=True) if kept)
    return replace(factor, codes=recode[factor.codes], levels=levels)


def combinations(factors: Sequence[Factor]) -> Codes:
    """A code for each combination of levels that occurs, the first factor varying slowest."""
    codes = drop_unused_levels(factors[0]).codes
    for factor in factors[1:]:
        codes = pd.factorize(codes * len(factor.levels) + factor.codes, sort=True)[0]
    return codes
