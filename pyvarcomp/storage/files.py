"""Reading and writing certificate files: limits, canonical bytes and atomic replacement."""

import hashlib
import json
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pyvarcomp.errors import CertificateError, DataError, PyvarcompError

FORMAT = "pyvarcomp-certificate"
FORMAT_VERSION = 2
MAX_BYTES = 512 * 2**20


def compact(value: Any) -> str:
    return json.dumps(value, separators=(",", ":"), allow_nan=False)


def fingerprint(value: Any) -> str:
    text = json.dumps(value, separators=(",", ":"), sort_keys=True)
    return "sha256:" + hashlib.sha256(text.encode()).hexdigest()


def checksum_of(document: dict[str, Any]) -> str:
    return fingerprint({key: value for key, value in document.items() if key != "checksum"})


def as_text(document: dict[str, Any]) -> str:
    """One line to a key, so that the verdict can be read in any editor."""
    lines = (f" {compact(key)}: {compact(value)}" for key, value in document.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def write_atomically(path: str | os.PathLike, text: str) -> None:
    """Whatever happens, `path` holds either its old content or all of the new."""
    target = Path(os.path.realpath(path))
    temporary = target.parent / f".{secrets.token_hex(8)}.tmp"
    try:
        if target.exists() and not target.is_file():  # a device or a pipe must not be replaced
            target.write_bytes(text.encode())
            return
        try:
            with open(temporary, "xb") as file:
                file.write(text.encode())
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                temporary.chmod(target.stat().st_mode)
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise DataError(f"cannot write {os.fspath(path)}: {error.strerror}") from error


def read_document(path: str | os.PathLike) -> dict[str, Any]:
    try:
        with open(path, "rb") as file:
            too_large = os.fstat(file.fileno()).st_size > MAX_BYTES
            content = b"" if too_large else file.read(MAX_BYTES + 1)
    except OSError as error:
        raise CertificateError(f"cannot read {os.fspath(path)}: {error.strerror}") from error
    if too_large or len(content) > MAX_BYTES:
        raise CertificateError(
            f"the file is larger than a certificate may be, {MAX_BYTES >> 20} MiB"
        )
    return parse_document(content)


def parse_document(content: bytes | str) -> dict[str, Any]:
    try:
        document = json.loads(content, parse_constant=_no_constant, object_pairs_hook=_no_repeats)
    except (ValueError, RecursionError) as error:
        raise CertificateError(f"the file is not a certificate: it is not JSON ({error})") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise CertificateError(
            "the file is not a certificate; save one with -o or save(), as --json holds no evidence"
        )
    version = document.get("format_version")
    if type(version) is not int or not 1 <= version <= FORMAT_VERSION:
        raise CertificateError(
            f"the certificate has format {version!r:.20}, and this release reads formats 1 to "
            f"{FORMAT_VERSION}; upgrade pyvarcomp"
        )
    return document


def _no_constant(name: str) -> None:
    raise ValueError(f"it holds {name}")


def _no_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """A reader and the verifier could otherwise see different values of one key."""
    if len(result := dict(pairs)) != len(pairs):
        raise ValueError("a key is repeated")
    return result


@contextmanager
def refusing_malformed() -> Iterator[None]:
    """A missing key, or a value of the wrong type or shape, surfaces as one of these."""
    try:
        yield
    except PyvarcompError:
        raise
    except RecursionError:
        raise CertificateError("the certificate is malformed: it is nested too deeply") from None
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)[:200]
        raise CertificateError(f"the certificate is malformed: {cause}") from error
