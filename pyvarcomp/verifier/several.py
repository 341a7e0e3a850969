"""`pyvarcomp.verify`: one certificate, or several, or a folder of them."""

import os
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pyvarcomp.errors import CertificateError, PyvarcompError
from pyvarcomp.present.printable import printable
from pyvarcomp.verifier.verify import Verification, verify_one

_STATUSES = {"rejected": 1, "unreadable": 2, "cannot be rebuilt": 3, "verified": 0}  # worst first


class Verifications(dict[str, Verification]):
    """Each certificate's result under its name. It is true only if every one holds."""

    def __bool__(self) -> bool:
        return all(self.values())

    @property
    def exit_status(self) -> int:
        outcomes = {found.outcome for found in self.values()}
        return next(status for outcome, status in _STATUSES.items() if outcome in outcomes)

    def __str__(self) -> str:
        counts = Counter(found.outcome for found in self.values())
        lines = [
            f"{found.outcome.upper():<10}  {name}" + f": {found.reason}" * bool(found.reason)
            for name, found in self.items()
        ]
        tally = ", ".join(f"{counts[name]:,} {name}" for name in _STATUSES if counts[name])
        more = "Verify one alone to see what was checked in it, and what was not."
        return "\n".join([*map(printable, lines), "", f"Certificates: {tally}. {more}"])


def verify(
    certificate: Any,
    data: Any = None,
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
) -> Any:
    """Recheck a certificate, or a certificate's file, from its statistics. It needs no R.

    With `data`, a table or its path, the statistics are rebuilt from that and compared; the other
    arguments settle an ambiguous file. A file that is no certificate raises `CertificateError`.

    A folder, a list or a dict gives a dict of results, which is true only if every one is. There
    a file that is no certificate has the outcome "unreadable".
    """
    options: dict[str, Any] = {
        "encoding": encoding,
        "delimiter": delimiter,
        "decimal": decimal,
        "sheet": sheet,
    }
    is_parsed = isinstance(certificate, Mapping) and "criterion" in certificate
    if is_parsed or not (
        isinstance(certificate, list | tuple | Mapping) or _is_folder(certificate)
    ):
        return verify_one(certificate, data, options)
    results = Verifications()
    for name, each in _named(certificate):
        try:
            results[name] = verify_one(each, data, options)
        except CertificateError as error:
            results[name] = _unreadable(str(error))
        except PyvarcompError as error:
            raise type(error)(f"{name}: {error}") from None
    if not len(results):
        raise CertificateError("there is no certificate to verify; pass at least one")
    return results


def _unreadable(reason: str) -> Verification:
    found = Verification(False, reason, ())
    object.__setattr__(found, "outcome", "unreadable")
    return found


def _is_folder(value: Any) -> bool:
    return isinstance(value, str | os.PathLike) and os.path.isdir(value)


def _named(given: Any) -> Iterator[tuple[str, Any]]:
    """A file goes by its path, and anything else by its key or place."""
    if _is_folder(given):
        given = [given]
    for key, each in given.items() if isinstance(given, Mapping) else enumerate(given):
        if _is_folder(each):
            yield from ((str(path), path) for path in _files_in(each))
        elif isinstance(each, str | os.PathLike) and not isinstance(given, Mapping):
            yield os.fspath(each), each
        else:
            yield str(key), each


def _files_in(folder: str | os.PathLike) -> list[Path]:
    def refuse(error: OSError) -> None:
        raise CertificateError(f"cannot read {error.filename}: {error.strerror}")

    found = sorted(
        Path(place, name)
        for place, _, names in os.walk(str(os.fspath(folder)), onerror=refuse)
        for name in names
        if name.lower().endswith(".json")
    )
    if not found:
        raise CertificateError(f"the folder {os.fspath(folder)} holds no .json file")
    return found
