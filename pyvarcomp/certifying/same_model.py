"""Judging a fit whose program computed the model's columns to other last bits.

A proof is about its own numbers, so such a fit gets a proof of its own.
"""

import re
from dataclasses import replace

from pyvarcomp.certifying.alignment import aligned, find_places
from pyvarcomp.certifying.certified import Certified
from pyvarcomp.certifying.judge import with_verdict
from pyvarcomp.certifying.pipeline import Options, Watch, from_design
from pyvarcomp.design import Design, Fit
from pyvarcomp.errors import ModelMismatchError
from pyvarcomp.exact.accumulate import statistics_of
from pyvarcomp.exact.last_digits import agree_but_for_last_digits, column_names
from pyvarcomp.exact.statistics import Statistics
from pyvarcomp.exact.two_way import AnyStatistics
from pyvarcomp.provers.choose import reduced

_COMPUTED = re.compile(r"[(^]|\.[LQC]\b")  # in a name: a call, or a polynomial contrast
_NOTE = (
    "The fit's computed columns differ from the certified ones in their last digits, "
    "so the proof was made again for the fit's own."
)


def judged_or_proved_again(
    certified: Certified, design: Design | None, fit: Fit, tolerance: float, watch: Watch
) -> Certified:
    try:
        return with_verdict(certified, design, fit, tolerance)
    except ModelMismatchError:
        if design is None or not _is_same_but_for_last_digits(certified.statistics, design, fit):
            raise
    noted = replace(design, notes=(*design.notes, _NOTE))
    return from_design(noted, fit, Options(tolerance=tolerance), watch)


def _is_same_but_for_last_digits(certified: AnyStatistics, design: Design, fit: Fit) -> bool:
    given = statistics_of(aligned(design, fit, find_places(certified, design))[0])
    found = given if isinstance(certified, Statistics) else reduced(given, "auto")
    mine, theirs = (
        (m.reml, m.rows, len(m.fixed_names), [(term.width, term.levels) for term in m.terms])
        for m in (certified.model, found.model)
    )
    names = [*column_names(design), design.formula.partition("~")[0].strip()]
    plain = {name.strip("`") for name in names if not _COMPUTED.search(name)}
    return mine == theirs and agree_but_for_last_digits(certified, found, plain)
