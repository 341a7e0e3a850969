"""What `audit` returns."""

import json
import os
from collections.abc import Iterable
from typing import Any

from pyvarcomp.auditing import export, terminal
from pyvarcomp.auditing.rows import Row, is_settled
from pyvarcomp.errors import DataError
from pyvarcomp.storage.files import write_atomically


class Audit:
    """The result of `audit`; do not construct one yourself."""

    def __init__(self, rows: Iterable[Row]) -> None:
        self._rows = tuple(rows)
        self._inputs = {os.path.realpath(row.file) for row in self._rows}

    @property
    def rows(self) -> tuple[Row, ...]:
        """One for each fit, and for each file that failed or holds none, in the order found."""
        return self._rows

    @property
    def exit_status(self) -> int:
        """1 if a fit is suboptimal; 0 if there are fits, all proved global, and nothing failed;
        else 3."""
        verdicts = {row.verdict for row in self._rows}
        if "suboptimal" in verdicts:
            return 1
        return 0 if "global" in verdicts and all(map(is_settled, self._rows)) else 3

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {"exit_status": self.exit_status, "rows": export.as_records(self._rows)}

    def write_json(self, path: str | os.PathLike) -> None:
        self._write(path, json.dumps(self.to_dict(), indent=2, allow_nan=False) + "\n")

    def write_csv(self, path: str | os.PathLike) -> None:
        self._write(path, export.as_csv(self._rows))

    def write_html(self, path: str | os.PathLike) -> None:
        """One self-contained page, with the worst verdicts first."""
        from pyvarcomp.auditing.report import as_html

        self._write(path, as_html(self._rows))

    def write_certificates(self, folder: str | os.PathLike) -> None:
        """Save each certificate in `folder`, under the name that the other outputs give it."""
        try:
            os.makedirs(folder, exist_ok=True)
        except OSError as error:
            raise DataError(f"cannot make the folder {folder}: {error.strerror}") from error
        for row, name in zip(self._rows, export.certificate_names(self._rows), strict=True):
            if row.certificate and name:
                self._write(os.path.join(folder, name), row.certificate._text())

    def __repr__(self) -> str:
        return terminal.table(self._rows)

    def _write(self, path: str | os.PathLike, content: str) -> None:
        # samefile also sees through a file system that ignores case.
        if os.path.exists(path) and any(
            os.path.exists(file) and os.path.samefile(path, file) for file in self._inputs
        ):
            raise DataError(f"{path} is one of the audited files; choose another name")
        write_atomically(path, content)
