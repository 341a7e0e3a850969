"""An audit's rows for other programs: records, CSV, and names for the certificates."""

import csv
import io
import os
import re
from collections.abc import Sequence
from typing import Any

from pyvarcomp.auditing.rows import Row
from pyvarcomp.present.printable import printable

_FIELDS = ("file", "object", "formula", "status", "verdict", "gap", "sign_changes", "message")
_ANSWERS = ("impact", "singular", "is_local_optimum", "warnings", "reason")  # the last columns
_FORMULA_START = re.compile(r"(^|;)(?=[\s\"]*[=+\-@＝＋－＠])")


def as_records(rows: Sequence[Row]) -> list[dict[str, Any]]:
    return [
        {field: getattr(row, field) for field in (*_FIELDS, *_ANSWERS)}
        | {
            "sign_changes": list(row.sign_changes),
            "certificate_name": name,
            "certificate": row.certificate and row.certificate.to_dict(),
        }
        for row, name in zip(rows, certificate_names(rows), strict=True)
    ]


def as_csv(rows: Sequence[Row]) -> str:
    content = io.StringIO()
    writer = csv.writer(content)
    writer.writerow([*_FIELDS, "certificate_name", *_ANSWERS])
    for row, name in zip(rows, certificate_names(rows), strict=True):
        first, last = ([getattr(row, field) for field in part] for part in (_FIELDS, _ANSWERS))
        writer.writerow(map(_cell, [*first, name, *last]))
    return "\N{BYTE ORDER MARK}" + content.getvalue()  # or Excel would not read it as UTF-8


def _cell(value: Any) -> Any:
    """An apostrophe keeps a spreadsheet from running text, even one that splits at semicolons.

    >>> _cell("-y ~ x + (1 | g)"), _cell("a;=1+1"), _cell(("x", "z"))
    ("'-y ~ x + (1 | g)", "a;'=1+1", 'x, z')
    """
    if isinstance(value, tuple):
        value = ", ".join(value)
    return _FORMULA_START.sub(r"\1'", printable(value)) if isinstance(value, str) else value


def certificate_names(rows: Sequence[Row]) -> list[str | None]:
    """Plain file names that differ even where case is ignored."""
    names: list[str | None] = []
    taken = set()
    for row in rows:
        if row.certificate is None:
            names.append(None)
            continue
        file = os.path.splitext(os.path.basename(row.file))[0]
        stem = "-".join(filter(None, map(_plain, (file, row.object)))) or "fit"
        if re.fullmatch(r"(?i)con|prn|aux|nul|com\d|lpt\d", stem):  # devices, on Windows
            stem += "-fit"
        name, copy = stem, 1
        while name.lower() in taken:
            copy += 1
            name = f"{stem}-{copy}"
        taken.add(name.lower())
        names.append(f"{name}.json")
    return names


def _plain(name: str) -> str:
    return "-".join(re.findall(r"[A-Za-z0-9_]+", name))[:60]
