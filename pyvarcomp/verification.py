"""Recheck a certificate, and optionally that it belongs to a table."""

import os
from dataclasses import dataclass
from typing import Any

from pyvarcomp.errors import CertificateError
from pyvarcomp.storage import files
from pyvarcomp.verifier import RejectedError, check_document


@dataclass(frozen=True)
class Verification:
    """True if the certificate holds. Then `checks` says what was rechecked; else see `reason`."""

    is_valid: bool
    reason: str | None
    checks: tuple[str, ...]

    def __bool__(self) -> bool:
        return self.is_valid

    def __str__(self) -> str:
        if not self.is_valid:
            return f"REJECTED: {self.reason}"
        return "\n".join(["VERIFIED: the certificate holds.", *(f"  {c}" for c in self.checks)])


def verify(
    certificate: Any,
    data: Any = None,
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
) -> Verification:
    """Recheck a certificate, or a certificate's file, from its statistics. It needs no R.

    With `data`, a table or its path, the statistics are rebuilt from that and compared; the other
    arguments settle an ambiguous file. A file that is no certificate raises `CertificateError`.
    """
    if isinstance(certificate, str | os.PathLike):
        document = files.read_document(certificate)
    elif hasattr(certificate, "_text"):
        document = files.parse_document(certificate._text())
    else:
        raise CertificateError(
            f"a {type(certificate).__name__} cannot be verified; pass a certificate or its path"
        )
    try:
        with files.refusing_malformed():
            checks = check_document(document)
        if data is not None:
            # Only this needs the formula and table readers.
            from pyvarcomp.same_data import check_data

            options = {
                "encoding": encoding,
                "delimiter": delimiter,
                "decimal": decimal,
                "sheet": sheet,
            }
            checks.append(check_data(document, data, options))
    except RejectedError as error:
        return Verification(False, str(error), ())
    return Verification(True, None, tuple(checks))
