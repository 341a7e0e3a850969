"""Several fits side by side, and which of them are right."""

import textwrap
from collections.abc import Sequence

from pyvarcomp.present.blocks import Table
from pyvarcomp.present.printable import printable
from pyvarcomp.present.text import terminal_width
from pyvarcomp.results import Result

_SAID = {"global": "At the global optimum", "suboptimal": "Suboptimal", "undecided": "Undecided"}


def comparison(results: Sequence[tuple[str, Result]]) -> str:
    """A row for each named result, then a sentence for each proof that several share."""
    rows = [["fit", "program", "model", "criterion", "gap", "verdict"]]
    models: dict[object, list[tuple[str, str]]] = {}
    for name, result in results:
        if fit := result.fit:
            effects = result.optimum and tuple(result.optimum.fixed_effects.values())
            key = result.formula, result.reml, result.criterion, effects
            models.setdefault(key, []).append((name, fit.verdict))
            model = f"{list(models).index(key) + 1} ({'REML' if result.reml else 'ML'})"
            numbers = _shown(fit.criterion, ".4f"), _shown(fit.gap, ".3g")
            rows.append([name, fit.program, model, *numbers, fit.verdict])
    said = [_who_is_right(n, fits) for n, fits in enumerate(models.values(), 1) if len(fits) > 1]
    if len(models) > 1:
        said.append(
            "Each fit is judged within its own model. Other data, terms or contrasts make another "
            "model, as does the other of ML and REML."
        )
    lines = (line for text in said for line in textwrap.wrap(printable(text), terminal_width()))
    return "\n".join([*Table(rows, labels=3, has_remarks=True).lines(), "", *lines]).rstrip()


def _who_is_right(model: int, fits: list[tuple[str, str]]) -> str:
    named = {key: [name for name, verdict in fits if verdict == key] for key in _SAID}
    groups = (
        f"{_SAID[key]}: {', '.join(names) or 'none'}."
        for key, names in named.items()
        if names or (key == "global" and not named["undecided"])
    )
    return " ".join([f"One proof serves the {len(fits)} fits of model {model}.", *groups])


def _shown(value: float | None, style: str) -> str:
    return "" if value is None else format(value, style)
