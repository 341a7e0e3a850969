"""How large a table may be. A larger one is refused before it can fill the memory."""

from pyvarcomp.errors import DataError

MAX_BYTES = 2**30  # uncompressed
MAX_CELLS = 30_000_000  # in the used columns; as text, each takes some 60 bytes of memory
MAX_LINE_BYTES = 2**23
MAX_SHARED_BYTES = 2**26  # a workbook's labels and styles, which are held whole as objects
MAX_R_STRINGS = 5_000_000  # in a file of R's, used or not; parsed, each takes some 400 bytes
_ADVICE = "keep only the columns and rows that the model uses"


def check_bytes(count: int) -> None:
    if count > MAX_BYTES:
        raise DataError(f"the table exceeds {MAX_BYTES / 2**30:g} GiB uncompressed; {_ADVICE}")


def most_rows(columns: int) -> int:
    return MAX_CELLS // max(columns, 1)


def check_cells(rows: int, columns: int) -> None:
    if rows > most_rows(columns):
        raise DataError(
            f"the used columns have more than {MAX_CELLS:,} cells; load the table in R or pandas, "
            "and certify the data frame"
        )


def check_r_strings(count: int) -> None:
    if count > MAX_R_STRINGS:
        raise DataError(
            f"the file has more than {MAX_R_STRINGS:,} cells of text; make factors of them, "
            f"or {_ADVICE}"
        )


def check_lines(text: bytes) -> None:
    """A line is split into all its cells at once, used or not."""
    start = 0
    while (end := start + MAX_LINE_BYTES) < len(text):
        if not (start := max(text.rfind(b"\n", start, end), text.rfind(b"\r", start, end)) + 1):
            raise DataError(f"a line is longer than {MAX_LINE_BYTES / 2**20:g} MiB; {_ADVICE}")


def check_shared_bytes(count: int) -> None:
    if count > MAX_SHARED_BYTES:
        raise DataError(
            f"the workbook's labels and styles exceed {MAX_SHARED_BYTES / 2**20:g} MiB; "
            "save the table as CSV or Parquet"
        )
