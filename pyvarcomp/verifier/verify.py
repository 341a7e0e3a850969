"""Recheck a certificate, and optionally that it belongs to a table."""

import os
from dataclasses import dataclass, field
from typing import Any

from pyvarcomp.errors import CertificateError
from pyvarcomp.present.printable import printable
from pyvarcomp.storage import files
from pyvarcomp.verifier import RejectedError, check_document

_OUTCOMES = {True: "verified", False: "rejected", None: "cannot be rebuilt"}


@dataclass(frozen=True)
class Verification:
    """True if the certificate holds. Then `checks` says what was rechecked; else see `reason`.

    `is_valid` is None if it holds, but its model cannot be rebuilt from the table that was given.
    `unchecked` lists each field of the file that was taken on trust.
    """

    is_valid: bool | None
    reason: str | None
    checks: tuple[str, ...]
    unchecked: tuple[str, ...] = ()
    outcome: str = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "outcome", _OUTCOMES[self.is_valid])

    def __bool__(self) -> bool:
        return bool(self.is_valid)

    def __str__(self) -> str:
        headline = {
            True: "VERIFIED: the certificate holds.",
            False: f"REJECTED: {self.reason}",
            None: "CANNOT BE REBUILT: the certificate holds for its own statistics, but they "
            f"could not be tied to the table: {self.reason}",
        }[self.is_valid]
        return "\n".join(map(printable, [headline, *(f"  {check}" for check in self.checks)]))


def verify_one(certificate: Any, data: Any, options: dict[str, Any]) -> Verification:
    """`options` are those of the table reader."""
    if isinstance(certificate, str | os.PathLike):
        document = files.read_document(certificate)
    elif hasattr(certificate, "_text"):
        document = files.parse_document(certificate._text())
    else:
        raise CertificateError(
            f"a {type(certificate).__name__} cannot be verified; pass a certificate or its path"
        )
    obstacle = None
    try:
        with files.refusing_malformed():
            checks, fields = check_document(document)
        if data is not None:
            # Only this needs the formula and table readers.
            from pyvarcomp.verifier.rebuilding.readings import CannotRebuildError
            from pyvarcomp.verifier.rebuilding.same_data import check_data

            try:
                checks += check_data(document, data, options, fields)
            except CannotRebuildError as error:
                obstacle = str(error)
    except RejectedError as error:
        return Verification(False, str(error), ())
    with files.refusing_malformed():
        unchecked = tuple(fields.unchecked(document))
    checks.append(f"Not checked: {', '.join(unchecked)}.")
    return Verification(None if obstacle else True, obstacle, tuple(checks), unchecked)
