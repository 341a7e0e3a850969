"""From the parts of any R program's fit to a `Design`. Both bridges end here."""

from dataclasses import replace

import numpy as np

from pyvarcomp.design import Design, Fit
from pyvarcomp.sources.collinear import refuse_collinear
from pyvarcomp.sources.r import blocks, mermod
from pyvarcomp.sources.r.buffers import Parts, floats, numbers


def design_from_parts(parts: Parts) -> tuple[Design, Fit]:
    """The model that was fitted, and where the optimiser stopped."""
    program = parts.get("program", "lme4")
    reader = mermod if "theta" in parts else blocks
    response, weights, offset = (numbers(parts[key]) for key in ("response", "weights", "offset"))
    fixed_names = tuple(parts["fixed_names"])
    design = Design(
        response=response,
        fixed=numbers(parts["fixed"]).reshape(len(fixed_names), len(response)).T,
        fixed_names=fixed_names,
        terms=reader.random_terms(parts),
        reml=bool(parts["reml"]),
        formula=parts["formula"],
        weights=None if (weights == 1).all() else weights,
        offset=offset if offset.any() else None,
        weights_name=parts.get("weights_name"),
        notes=_notes(parts, len(response), "lme4" if reader is mermod else program),
    )
    if program == "glmmTMB":
        mend = 'fit again with control = glmmTMBControl(rank_check = "adjust")'
        refuse_collinear(design.fixed, program, mend)
    reported = Fit(
        program,
        (),
        residual_variance=next(iter(floats(parts["residual_variance"])), None),
        reported_criterion=floats(parts["criterion"])[0],
        fixed_effects=floats(parts["effects"]) or None,
        standard_errors=floats(parts["standard_errors"]) or None,
        warnings=tuple(dict.fromkeys(" ".join(text.split()) for text in parts["warnings"])),
    )
    fit = reader.with_covariances(reported, parts)
    if fit.reported_criterion is None:
        design = replace(design, notes=(*design.notes, blocks.UNCHECKED))
    return design, fit


def _notes(parts: Parts, rows: int, program: str) -> tuple[str, ...]:
    notes = []
    if parts["subset"]:
        notes.append("Only the rows that the fit's subset= chose are used.")
    if parts["offset_argument"] and numbers(parts["offset"]).any():
        notes.append("The model has an offset= that its formula does not show.")
    if dropped := numbers(parts["dropped_rows"], np.int32).item():
        notes.append(f"{dropped:,} of {dropped + rows:,} rows were dropped for missing values.")
    if columns := parts["dropped_columns"]:
        listed = ", ".join(columns[:10]) + f" and {len(columns) - 10} more" * (len(columns) > 10)
        subject = "column" if len(columns) == 1 else "columns"
        notes.append(
            f"{program} dropped {len(columns)} collinear fixed-effect {subject}: {listed}."
        )
    return (*notes, *parts["notes"])
