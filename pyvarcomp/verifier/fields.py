"""Which of the file's fields were checked. Every other key that it has is listed as unchecked."""

import json
from collections.abc import Iterator
from typing import Any

Path = tuple[str | None, ...]  # keys, and None for "each item of this list"


class Fields:
    """A check names the fields that it has settled. That never covers the keys inside them.

    >>> fields = Fields()
    >>> fields.checked("fit.gap", "points[].kind", "bounds")
    >>> fields.unchecked({"fit": {"gap": 0, "new": 1}, "points": [{"kind": 1, "new": 2}],
    ...                   "bounds": {"new": 3}, "software": {"a": 1, "b": 2}})
    ['fit.new', 'points[].new', 'bounds', 'software']
    """

    def __init__(self) -> None:
        self._checked: set[Path] = set()

    def checked(self, *fields: str, under: str = "") -> None:
        self._checked.update(_path(f"{under}.{field}" if under else field) for field in fields)

    def checked_like(self, field: str, value: Any) -> None:
        """The field was compared with `value`, so just the keys that `value` has are checked."""
        self._checked.update(_leaves(value, _path(field)))

    def adopt(self, inner: "Fields", under: str) -> None:
        """What was checked of a proof that stands inside this one."""
        self._checked.update(_path(under) + path for path in inner._checked)

    def unchecked(self, document: dict[str, Any]) -> list[str]:
        """A field with nothing checked inside it is listed whole."""
        entered = {path[:n] for path in self._checked for n in range(len(path))}
        listed = (
            next((leaf[:n] for n in range(1, len(leaf)) if leaf[:n] not in entered), leaf)
            for leaf in dict.fromkeys(_leaves(document, ()))
            if leaf not in self._checked and (leaf not in entered or not _is_empty(document, leaf))
        )
        return list(dict.fromkeys(map(_text, listed)))


def _leaves(value: Any, path: Path) -> Iterator[Path]:
    if isinstance(value, dict) and value:
        for key, item in value.items():
            yield from _leaves(item, (*path, key))
    elif isinstance(value, list) and (records := list(_records(value))):
        for record in records:
            yield from _leaves(record, (*path, None))
    else:
        yield path


def _records(values: list[Any]) -> Iterator[dict[str, Any]]:
    for value in values if {dict, list} & set(map(type, values)) else ():
        if isinstance(value, dict):
            yield value
        elif isinstance(value, list):
            yield from _records(value)


def _is_empty(value: Any, path: Path) -> bool:
    """A list whose items' keys would be checked may have no items."""
    for n, key in enumerate(path):
        if key is None:
            return all(_is_empty(record, path[n + 1 :]) for record in _records(value))
        value = value.get(key)
    return value is None or isinstance(value, list | dict)


def _path(field: str) -> Path:
    return tuple(key or None for key in field.replace("[]", ".").split("."))


def _text(path: Path) -> str:
    keys = ("[]" if k is None else f".{k if k.isidentifier() else json.dumps(k)}" for k in path)
    return "".join(keys).removeprefix(".").removesuffix("[]")
