"""The exact null vectors of [Z X], numbered as the spectral proof numbers its columns."""

import numpy as np

from pyvarcomp.exact.statistics import Statistics
from pyvarcomp.exact.whitening import Basis
from pyvarcomp.provers.cells.degeneracy import Degeneracy
from pyvarcomp.provers.cells.layout import Layout
from pyvarcomp.provers.cells.spans import Spans, Vector
from pyvarcomp.provers.spectral.views import View, statistics_in


def null_vectors(degeneracy: Degeneracy, views: list[View] | None) -> list[Vector] | None:
    """Of these views of the free terms, or of those terms themselves. X is not whitened."""
    spans, terms = degeneracy.spans, degeneracy.terms
    if views:
        statistics = statistics_in(spans.statistics.of_terms(terms), views)
        spans, terms = _spans_of(statistics), tuple(range(len(views)))
        spans.deadline = degeneracy.spans.deadline
    if (span := spans.of(terms)) is None or span.holds_response:
        return None
    layout, numbers, start = spans.layout, np.zeros(spans.layout.columns, int), 0
    for term in terms:
        levels, width = layout.terms[term].levels, layout.terms[term].width
        for family in (layout.families[f] for f in layout.of_term[term]):
            numbers[family.span] = start + np.arange(levels) * width + family.column
        start += levels * width
    numbers[layout.random_columns :] = start + np.arange(layout.columns - layout.random_columns)
    # Each vector's last column is in no other vector, and it stays last in the list.
    return [{int(numbers[c]): x for c, x in vector.items()} for vector in span.null_vectors]


def _spans_of(statistics: Statistics) -> Spans:
    spans = Spans(Layout(statistics), statistics, Basis(statistics))
    spans.statistics = statistics  # the views' columns must stay as they are
    return spans
