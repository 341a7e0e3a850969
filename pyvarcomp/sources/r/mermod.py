"""From the parts of an lme4 fit, as `mermod_parts` in mermod.R lists them, to a `Design`.

Both bridges end here, so this module knows neither. A numeric part is any buffer: a view of R's
own memory, or its raw bytes. It is used in place, and never written to.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyvarcomp.design import Design, Fit, Floats, RandomTerm, StartLayout
from pyvarcomp.errors import UnsupportedModelError

Parts = Mapping[str, Any]


def design_from_parts(parts: Parts) -> tuple[Design, Fit]:
    """The model that lme4 fitted, and where its optimiser stopped."""
    response = _numbers(parts["response"], np.float64)
    weights = _numbers(parts["weights"], np.float64)
    offset = _numbers(parts["offset"], np.float64)
    fixed_names = tuple(parts["fixed_names"])
    fixed = _numbers(parts["fixed"], np.float64).reshape(len(fixed_names), len(response)).T
    design = Design(
        response=response,
        fixed=fixed,
        fixed_names=fixed_names,
        terms=_random_terms(parts),
        reml=bool(parts["reml"]),
        formula=parts["formula"],
        weights=None if (weights == 1).all() else weights,
        offset=offset if offset.any() else None,
        weights_name=parts.get("weights_name"),
        notes=_notes(parts, len(response)),
    )

    def values(key: str) -> tuple[float, ...]:
        return tuple(_numbers(parts[key], np.float64).tolist())

    theta = values("theta")
    return design, Fit(
        "lme4",
        theta,
        residual_variance=next(iter(values("residual_variance")), None),
        reported_criterion=values("criterion")[0],
        fixed_effects=values("effects") or None,
        standard_errors=values("standard_errors") or None,
        start_layout=StartLayout(tuple(range(len(theta)))),
        warnings=tuple(dict.fromkeys(" ".join(text.split()) for text in parts["warnings"])),
    )


def _numbers(buffer: Any, dtype: type[np.generic]) -> NDArray[Any]:
    """A flat read-only view, in R's column-major order."""
    view = np.asarray(memoryview(buffer)).ravel(order="F").view(dtype)
    view.flags.writeable = False
    return view


def _random_terms(parts: Parts) -> tuple[RandomTerm, ...]:
    """Split the sparse Z, which has a row's entries together, into its terms.

    Column c of a term with k columns, on a row of level j, is effect first + j·k + c.
    """
    starts = _numbers(parts["z_starts"], np.int32)
    effects = _numbers(parts["z_effects"], np.int32)
    entries = _numbers(parts["z_values"], np.float64)
    firsts = _numbers(parts["z_term_starts"], np.int32)[:-1]
    terms = parts["terms"]
    codes = [_numbers(term["codes"], np.int32) - 1 for term in terms]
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
    return tuple(
        RandomTerm(
            term["name"], term["factor"], tuple(term["columns"]), levels, values[:, low:high]
        )
        for term, levels, low, high in zip(terms, codes, edges, edges[1:], strict=False)
    )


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


def _notes(parts: Parts, rows: int) -> tuple[str, ...]:
    notes = []
    if parts["subset"]:
        notes.append("Only the rows that the fit's subset= chose are used.")
    if parts["offset_argument"] and _numbers(parts["offset"], np.float64).any():
        notes.append("The model has an offset= that its formula does not show.")
    if dropped := _numbers(parts["dropped_rows"], np.int32).item():
        notes.append(f"{dropped:,} of {dropped + rows:,} rows were dropped for missing values.")
    if columns := parts["dropped_columns"]:
        listed = ", ".join(columns[:10]) + f" and {len(columns) - 10} more" * (len(columns) > 10)
        subject = "column" if len(columns) == 1 else "columns"
        notes.append(f"lme4 dropped {len(columns)} collinear fixed-effect {subject}: {listed}.")
    return (*notes, *parts["scaling_notes"])
