"""A file forgets what was a date or a factor, and the order of levels. The columns' names tell."""

import datetime
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pyvarcomp.sources.formula.columns import column_value
from pyvarcomp.sources.formula.expressions import Call, Expression, Name
from pyvarcomp.sources.formula.frames import Frame
from pyvarcomp.sources.formula.model import Model
from pyvarcomp.sources.formula.roles import Role, column_roles
from pyvarcomp.sources.formula.values import Factor, Logical, as_factor, drop_unused_levels

_FACTOR_MAKERS = ("factor", "as.factor", "ordered", "as.ordered", "relevel", "dummy")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T].*)?")
_DAY = 86_400


class Retyped(NamedTuple):
    columns: dict[str, Any]  # in place of the table's
    doubt: str | None  # why the fit may have had yet other values


def retypings(model: Model, frame: Frame, names: Sequence[str]) -> Iterator[Retyped]:
    """The likeliest first, and last the table as it is. `names` are the certificate's columns."""
    pieces = f":{':'.join(names)}:".replace("`", "")
    columns, times, doubt = {}, {}, None
    for name, roles in column_roles(model).items():
        if name not in frame.names or roles == {Role.GROUP}:
            continue
        series = frame.column(name)
        value = column_value(name, series, True, [])
        if f":{name}:" in pieces or roles & {Role.NUMBER, Role.CONVERTED}:
            if isinstance(value, Factor) and (seconds := _seconds(value)) is not None:
                times[name] = seconds
            elif isinstance(value, Logical):
                columns[name] = value.values
            continue
        factor = drop_unused_levels(as_factor(value))
        for prefix in (str(v).replace("`", "") for v in model.predictors if _is_of(v, name)):
            if f":{prefix}.L:" in pieces and not factor.ordered:
                doubt = f"the table does not give the order of the levels of {name!r}"
                columns[name] = pd.Categorical.from_codes(factor.codes, factor.levels, True)
            elif prefix.endswith(f"dummy({name})") and f":{prefix}:" in pieces:
                doubt = f"the table does not give the order of the levels of {name!r}"
            elif (named := _as_named(factor, prefix, pieces)) is not None:
                columns[name] = named
    clocks = [name for name, seconds in times.items() if (seconds % _DAY > 0).any()]
    if clocks:
        doubt = f"the fit may have counted {clocks[0]!r} in another time zone"
    if len(clocks) < len(times):
        days = {name: seconds / _DAY for name, seconds in times.items() if name not in clocks}
        yield Retyped(columns | times | days, doubt)
    if columns or times:
        yield Retyped(columns | times, doubt)
    yield Retyped({}, doubt)


def with_columns(data: Any, used: frozenset[str], columns: dict[str, Any]) -> Any:
    """The table with some columns replaced. The user's own is not changed."""
    if not columns:
        return data
    if not isinstance(data, pd.DataFrame):
        frame = Frame(data)
        return {name: frame.column(name) for name in used if name in frame.names} | columns
    table = data.copy(deep=False)
    for name, values in columns.items():
        table[name] = values
    as_numbers = [name for name in data.attrs.get("numeric_labels", ()) if name not in columns]
    table.attrs = {**data.attrs, "numeric_labels": as_numbers}
    return table


def _is_of(variable: Expression, name: str) -> bool:
    match variable:
        case Call(function, ((None, inner), *others)) if function in _FACTOR_MAKERS:
            return inner == Name(name) and (function == "relevel" or not others)
    return variable == Name(name)


def _seconds(factor: Factor) -> Any:
    """Since 1970, if every label is a date."""
    if not (factor.levels and all(map(_ISO_DATE.fullmatch, factor.levels))):
        return None
    try:
        instants = pd.to_datetime(pd.Series(factor.levels), utc=True, format="ISO8601")
    except ValueError:
        return None
    elapsed = instants.dt.tz_localize(None) - np.datetime64(0, "s")
    return np.append(elapsed.dt.total_seconds().to_numpy(), np.nan)[factor.codes]


def _as_named(factor: Factor, prefix: str, pieces: str) -> Any:
    """The levels in the order of their columns, after the reference, which has the fewest."""
    labels, places = list(factor.levels), []
    for code, level in enumerate(factor.levels):
        found: list[int] = []
        for spelling in _spellings(level):
            if (piece := f":{prefix}{spelling}:".replace("`", "")) in pieces:
                labels[code] = spelling
                found = [match.start() for match in re.finditer(f"(?={re.escape(piece)})", pieces)]
                break
        places.append(found)
    if not any(places) or len(set(labels)) < len(labels):
        return None
    order = sorted(range(len(labels)), key=lambda code: places[code] or [len(pieces)])
    reference = min(order, key=lambda code: len(places[code]))
    order.sort(key=reference.__ne__)
    named = pd.Categorical.from_codes(factor.codes, labels)
    return named.reorder_categories([labels[code] for code in order])


def _spellings(label: str) -> Iterator[str]:
    """As R and Python print a level. R hands a date over as its number of days."""
    yield label
    if label in ("TRUE", "FALSE"):
        yield label.title()
    with suppress(ValueError, OverflowError):
        yield repr(number := float(label))
        if number.is_integer():
            yield str(int(number))
            yield str(datetime.date(1970, 1, 1) + datetime.timedelta(number))
