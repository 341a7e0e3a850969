"""The random terms and the parameters of an lme4 fit, from `mermod_parts` in mermod.R."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pyvarcomp.design import Fit, Floats, RandomTerm, StartLayout
from pyvarcomp.errors import UnsupportedModelError
from pyvarcomp.sources.r.buffers import Parts, floats, numbers


def with_covariances(reported: Fit, parts: Parts) -> Fit:
    theta = floats(parts["theta"])
    return replace(reported, theta=theta, start_layout=StartLayout(tuple(range(len(theta)))))


def random_terms(parts: Parts) -> tuple[RandomTerm, ...]:
    """Split the sparse Z, which has a row's entries together, into its terms.

    Column c of a term with k columns, on a row of level j, is effect first + j·k + c.
    """
    starts = numbers(parts["z_starts"], np.int32)
    effects = numbers(parts["z_effects"], np.int32)
    entries = numbers(parts["z_values"], np.float64)
    firsts = numbers(parts["z_term_starts"], np.int32)[:-1]
    terms = parts["terms"]
    codes = [numbers(term["codes"], np.int32) - 1 for term in terms]
    widths = [len(term["columns"]) for term in terms]
    edges = np.cumsum([0, *widths])

    expected = np.empty((len(starts) - 1, edges[-1]), np.int32)
    for first, levels, edge, width in zip(firsts, codes, edges, widths, strict=False):
        for column in range(width):
            expected[:, edge + column] = levels * width + (first + column)

    if np.array_equal(effects, expected.ravel()):
        values = entries.reshape(expected.shape)
    else:
        values = _restore_zeros(
            firsts, np.array(widths, np.int32), starts, effects, entries, expected
        )
    each = zip(terms, codes, np.split(values, edges[1:-1], axis=1), strict=True)
    return tuple(term for written in each for term in _unstructured(*written))


def _unstructured(term: Parts, codes: NDArray[np.int32], values: Floats) -> Iterator[RandomTerm]:
    """A diagonal term has a name for each column, and is that many scalar terms."""
    width = len(term["columns"]) // len(term["names"])
    for place, name in enumerate(term["names"]):
        own = slice(place * width, (place + 1) * width)
        yield RandomTerm(name, term["factor"], tuple(term["columns"][own]), codes, values[:, own])


def _restore_zeros(
    firsts: NDArray[np.int32],
    widths: NDArray[np.int32],
    starts: NDArray[np.int32],
    effects: NDArray[np.int32],
    entries: Floats,
    expected: NDArray[np.int32],
) -> Floats:
    """Rows × all terms' columns, where Z has left out the slope values that are zero."""
    edges = np.cumsum(widths, dtype=np.int32) - widths
    term = np.searchsorted(firsts, effects, side="right") - 1
    columns = edges[term] + (effects - firsts[term]) % widths[term]
    rows = np.repeat(np.arange(len(expected), dtype=np.int32), np.diff(starts))
    if not np.array_equal(effects, expected[rows, columns]):
        raise UnsupportedModelError(
            "this fit's random-effect matrix does not follow its grouping factors, as in "
            "pedigree, spline and multiple-membership models; pass a fit made by lmer() itself"
        )
    values = np.zeros(expected.shape, order="F")
    values[rows, columns] = entries
    return values
