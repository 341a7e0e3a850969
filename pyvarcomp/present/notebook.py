"""A certificate as a fragment of HTML."""

from html import escape

from pyvarcomp.present import text
from pyvarcomp.results import Result


def summary(result: Result, language: str = "python", most_effects: int | None = 12) -> str:
    parts = [
        f"<p><strong>{escape(text.headline(result))}</strong><br>",
        f"{escape(' '.join(text.sentences(result)))}</p>",
        f"<p><code>{escape(result.formula)}</code></p>",
    ]
    if rows := text.table(result, most_effects):
        header, *body = rows
        parts += ["<table>", _row(header, "th"), *(_row(row, "td") for row in body), "</table>"]
    parts += [f"<p>{escape(note)}</p>" for note in text.footnotes(result, language)]
    return '<div class="pyvarcomp">' + "\n".join(parts) + "</div>"


def _row(cells: list[str], tag: str) -> str:
    sides = ["left", *["right"] * (len(cells) - 2), "left"]
    pairs = zip(cells, sides, strict=True)
    return (
        "<tr>"
        + "".join(f'<{tag} style="text-align:{s}">{escape(c)}</{tag}>' for c, s in pairs)
        + "</tr>"
    )
