"""An audit as a table of text, worst first."""

import textwrap
from collections.abc import Sequence

from pyvarcomp.auditing.rows import Row, label, outcome, remark, severity, shown_gap, tally
from pyvarcomp.present.printable import printable
from pyvarcomp.present.text import terminal_width


def table(rows: Sequence[Row]) -> str:
    counts = ", ".join(f"{count:,} {name}" for name, count in tally(rows).items())
    lines = [headline(rows), f"Rows: {counts}.", "", _line("verdict", "gap", "fit")]
    for row in sorted(rows, key=severity):
        lines.append(_line(outcome(row), shown_gap(row), printable(label(row))))
        for detail in (row.formula or "", remark(row)):
            parts = textwrap.wrap(printable(detail), terminal_width() - len(_line("", "", "  ")))
            lines += [_line("", "", f"  {part}") for part in parts]
    return "\n".join(lines)


def headline(rows: Sequence[Row]) -> str:
    counts = tally(rows)
    judged = sum(row.verdict is not None for row in rows)
    if not judged:
        return "No fit could be judged." if set(counts) - {"no fit"} else "No fit was found."
    kind = "suboptimal" if "suboptimal" in counts else "global"
    count = counts.get(kind, 0)
    slight = sum(row.impact == "negligible" for row in rows)
    aside = f", {slight:,} of them" * (0 < slight < count) + " by a negligible gap" * (slight > 0)
    return (
        f"{count:,} of {judged:,} judged {'fit' if judged == 1 else 'fits'} "
        f"{'is' if count == 1 else 'are'} {'proved ' * (kind == 'global')}{kind}{aside}."
    )


def _line(verdict: str, gap: str, rest: str) -> str:
    return f"{verdict:<11} {gap:>8}  {rest}"
