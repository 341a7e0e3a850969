"""The table that a certificate speaks of, where columns were moved within their rounding."""

from flint import arb_mat, fmpq

from pyvarcomp.design import Design
from pyvarcomp.exact.columns import ExactColumn
from pyvarcomp.exact.dependences import make_dependences_exact
from pyvarcomp.exact.limbs import combine
from pyvarcomp.exact.table import ExactTable
from pyvarcomp.numerics.precision import precision
from soak.reference import BITS, Dense


def dense_after_moves(design: Design) -> Dense:
    """A move changes the criterion in about its 12th digit, which an exact proof resolves."""
    dense, table = Dense(design), ExactTable(design, as_stored=False)
    make_dependences_exact(table, lambda: None)
    data, fixed = table.data(), len(design.fixed_names)
    with precision(BITS):
        dense.fixed = _balls(data[:fixed], table.rows)
        dense.response = _balls(data[fixed : fixed + 1], table.rows)
        if len(data) > fixed + 1:
            dense.response -= _balls(data[-1:], table.rows)
        dense.slopes = [_balls(columns, table.rows) for columns in table.slopes()]
    return dense


def _balls(columns: list[ExactColumn], rows: int) -> arb_mat:
    entries = [
        fmpq(int(whole) * column.unit.numerator, column.unit.denominator)
        for column in columns
        for whole in combine(column.limbs(slice(0, rows)))
    ]
    return arb_mat(len(columns), rows, entries).transpose()
