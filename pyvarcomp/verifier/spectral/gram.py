"""The Gram matrix of the views: in their bases, with children centred and levels rotated."""

from pyvarcomp.verifier.bordered.layout import Layout
from pyvarcomp.verifier.bordered.matrix import Bordered, gram_matrix, stacked
from pyvarcomp.verifier.bordered.sums import Sums
from pyvarcomp.verifier.intervals import Intervals
from pyvarcomp.verifier.matrices import exactly, joined, product, reshaped, transposed
from pyvarcomp.verifier.spectral.views import View


def gram_of_views(sums: Sums, views: list[View], rotations: dict[int, Intervals]) -> Bordered:
    mixed = [n for n, view in enumerate(views) if view.siblings or n in rotations]
    layout = Layout(sums, [view.term for view in views], dense=mixed)
    gram = gram_matrix(sums, layout).in_bases([exactly(view.basis) for view in views])

    def with_levels_mixed(matrix: Intervals) -> Intervals:
        matrix = joined([matrix], 0)
        for n in mixed:
            own, (count, width) = layout.rest[n], layout.places[n].shape
            rows = stacked([transposed(reshaped(matrix[:, own], len(matrix), count, width))])
            if siblings := views[n].siblings:
                rows = _centred(rows, siblings)
            if n in rotations:
                rows = product(rows, rotations[n])
            by_level = transposed(reshaped(rows, len(matrix), width, count))
            matrix[:, own] = reshaped(by_level, len(matrix), count * width)
        return matrix

    return gram.with_dense_columns(with_levels_mixed) if mixed else gram


def _centred(rows: Intervals, count: int) -> Intervals:
    groups = reshaped(rows, rows.mid.size // count, count)
    return reshaped(groups - (groups.sum(1) / exactly(count))[:, None], *rows.mid.shape)
