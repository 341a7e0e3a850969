"""Dataclasses as JSON, and back. A field's name is its key, and its type says how it is written."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping
from fractions import Fraction
from types import NoneType, UnionType
from typing import Annotated, Any, ClassVar, Self, Union, get_args, get_origin, get_type_hints

from flint import fmpq

from pyvarcomp.results.bounds import Bounds

FloatOrNaN = Annotated[float, "NaN is null in JSON"]


def added(default: Any = None) -> Any:
    """A key that older files lack. They open with `default`, and are written without the key."""
    return dataclasses.field(default=default, kw_only=True, metadata={"added": True})


def inline() -> Any:
    """A record whose keys stand among its owner's. None makes each of them null."""
    return dataclasses.field(default=None, metadata={"inline": True})


def only_if_present() -> Any:
    """A key that is left out, not null, where there is no value."""
    return dataclasses.field(default=None, metadata={"only_if_present": True})


class Record:
    """The base of frozen dataclasses that are part of the JSON."""

    __dataclass_fields__: ClassVar[dict[str, dataclasses.Field]]
    _absent: frozenset[str] = frozenset()

    def has(self, key: str) -> bool:
        """False only for an added key, in a record from a file that is older than the key."""
        return key not in self._absent

    def replace(self, **changes: Any) -> Self:
        return dataclasses.replace(self, **changes)._without(self._absent - changes.keys())

    def as_json(self) -> dict[str, Any]:
        written: dict[str, Any] = {}
        for field, kind in _fields(type(self)):
            value = getattr(self, field.name)
            if "inline" in field.metadata:
                written |= value.as_json() if value else self._nulls(kind)
            elif self.has(field.name) and (value or "only_if_present" not in field.metadata):
                written[field.name] = _write(value, _allows_nan(kind))
        return written

    @classmethod
    def from_json(cls, record: Mapping[str, Any]) -> Self:
        """Raises LookupError, TypeError or ValueError if the record is malformed."""
        values: dict[str, Any] = {}
        absent: set[str] = set()
        for field, kind in _fields(cls):
            if "inline" in field.metadata:
                inner = get_args(kind)[0]
                keys = [each.name for each, _ in _fields(inner)]
                absent.update(key for key in keys if key not in record)
                values[field.name] = None if record[keys[0]] is None else inner.from_json(record)
            elif field.name in record or not field.metadata:
                values[field.name] = _read(kind, record[field.name], field.name)
            elif "added" in field.metadata:
                absent.add(field.name)
        return cls(**values)._without(frozenset(absent))

    @classmethod
    def read_keys(cls, some: Mapping[str, Any]) -> dict[str, Any]:
        """Some of the keys, from plain JSON, as arguments for the constructor."""
        kinds = _kinds(cls)
        return {key: _read(kinds[key], value, key) for key, value in some.items()}

    def _nulls(self, kind: Any) -> dict[str, None]:
        return {field.name: None for field, _ in _fields(get_args(kind)[0]) if self.has(field.name)}

    def _without(self, absent: frozenset[str]) -> Self:
        object.__setattr__(self, "_absent", absent)
        return self


_kinds: Callable[[type], dict[str, Any]] = functools.cache(
    functools.partial(get_type_hints, include_extras=True)
)


def _fields(cls: type[Record]) -> list[tuple[dataclasses.Field, Any]]:
    kinds = _kinds(cls)
    return [(field, kinds[field.name]) for field in dataclasses.fields(cls)]


def _write(value: Any, may_be_nan: bool) -> Any:
    if isinstance(value, Record):
        return value.as_json()
    if isinstance(value, Bounds):
        return {end: at if math.isfinite(at) else None for end, at in value._asdict().items()}
    if isinstance(value, Fraction):
        return str(fmpq(value.numerator, value.denominator))  # Python's stop at 4,300 digits
    if isinstance(value, dict):
        return {name: _write(entry, may_be_nan) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_write(entry, may_be_nan) for entry in value]
    return None if may_be_nan and isinstance(value, float) and math.isnan(value) else value


def _allows_nan(kind: Any) -> bool:
    return kind == FloatOrNaN or any(map(_allows_nan, get_args(kind)))


def _read(kind: Any, value: Any, key: str) -> Any:
    shape, parts = get_origin(kind), get_args(kind)
    if kind == FloatOrNaN:
        return math.nan if value is None else _read(float, value, key)
    if shape in (UnionType, Union):
        return _read_any(parts, value, key)
    if shape is dict:
        return {name: _read(parts[1], v, key) for name, v in _typed(dict, value, key).items()}
    if shape is tuple and ... not in parts:
        pairs = zip(parts, _typed(list, value, key), strict=True)
        return tuple(_read(part, entry, key) for part, entry in pairs)
    if shape in (list, tuple):
        return shape(_read(parts[0], entry, key) for entry in _typed(list, value, key))
    if kind is Bounds:
        lower, upper = (_read(float | None, value[end], key) for end in Bounds._fields)
        return Bounds(-math.inf if lower is None else lower, math.inf if upper is None else upper)
    if kind is Fraction:
        exact = fmpq(_typed(str, value, key))
        return Fraction(int(exact.p), int(exact.q))
    if issubclass(kind, Record):
        return kind.from_json(_typed(dict, value, key))
    return _typed(int | float if kind is float else kind, value, key)


def _read_any(kinds: tuple[Any, ...], value: Any, key: str) -> Any:
    """Several records can share a place if each has a key that the later ones lack."""
    if value is None and NoneType in kinds:
        return None
    *earlier, last = (kind for kind in kinds if kind is not NoneType)
    for kind in earlier:
        try:
            return _read(kind, value, key)
        except KeyError:
            continue
    return _read(last, value, key)


def _typed(kind: Any, value: Any, key: str) -> Any:
    if not isinstance(value, kind):
        raise TypeError(f"{key} cannot hold {value!r:.40}")
    return value
