"""An audit as one page of HTML, with no scripts and nothing to fetch."""

import base64
import importlib.util
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from pyvarcomp.auditing.export import certificate_names
from pyvarcomp.auditing.rows import Row, label, outcome, remark, severity, shown_gap, tally
from pyvarcomp.auditing.terminal import headline
from pyvarcomp.certificate import Certificate
from pyvarcomp.certifying.impact import NEGLIGIBLE_GAP, NEGLIGIBLE_SHIFT, NEGLIGIBLE_STRETCH
from pyvarcomp.errors import PyvarcompError
from pyvarcomp.present import notebook, text
from pyvarcomp.present.counter import CounterLine
from pyvarcomp.present.panels import panels
from pyvarcomp.present.plot import as_svg, caption
from pyvarcomp.present.printable import printable
from pyvarcomp.storage.version import __version__

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_MEANINGS = {
    "suboptimal": "Other variances are proved to give a higher likelihood. The gap is the "
    "difference in −2 log-likelihood. It is <em>negligible</em> if it is below "
    f"{NEGLIGIBLE_GAP:g}, no fixed effect moves by {NEGLIGIBLE_SHIFT:.0%} of its standard error, "
    f"and no standard error by {NEGLIGIBLE_STRETCH:.0%}; otherwise it is <em>material</em>.",
    "undecided": "The fit is neither proved global nor shown to be suboptimal. A <em>local "
    "optimum</em> is proved to be the best of all variances near its own.",
    "failed": "The file or the fit could not be read or certified. Nothing is claimed.",
    "unsupported": "A kind of model that pyvarcomp does not certify. Nothing is claimed.",
    "global": "No variances give a likelihood that is higher by more than the tolerance. That "
    "does not say that the model suits the data. A <em>singular</em> optimum has a variance of 0, "
    "or random effects that are perfectly correlated.",
    "no fit": "The file was read, and no mixed model was found in it.",
}


def as_html(rows: Sequence[Row]) -> str:
    named = sorted(zip(rows, certificate_names(rows), strict=True), key=lambda p: severity(p[0]))
    can_plot = importlib.util.find_spec("matplotlib") is not None
    sections = []
    with CounterLine() as show:
        for number, (row, name) in enumerate(named, 1):
            show(f"writing the report: row {number} of {len(named)}")
            if row.certificate and name:
                sections.append(_section(number, row, row.certificate, name, can_plot))
    no_plots = (
        '<p class="notice">Plots were left out, since matplotlib is not installed. '
        "Run <code>pip install matplotlib</code> and write the report again.</p>"
    )
    counts = tally(rows)
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>Audit of mixed model fits</title>
<style>
{Path(__file__).with_suffix(".css").read_text(encoding="utf-8")}</style>
</head>
<body>
<header>
<p class="quiet">Audit of mixed model fits</p>
<h1>{headline(rows)}</h1>
<p>{" ".join(_badge(name, f"{count:,} {name}") for name, count in counts.items())}</p>
{"" if can_plot else no_plots}
</header>
<main>
{_overview(row for row, _ in named)}
{"".join(sections)}
</main>
<footer>
<h2>Reading this report</h2>
<dl>{"".join(f"<dt>{_badge(name, name)}</dt><dd>{_MEANINGS[name]}</dd>" for name in counts)}</dl>
<p>Lower is better in every plot. With several variances a fit can lie off a curve, since its other
variances differ. The plots are a guide; the certificates are the proof. Anyone can recheck one
without R: <code>pyvarcomp verify CERT.json</code>.</p>
<p class="quiet">Made by pyvarcomp {__version__}.</p>
</footer>
</body>
</html>
"""


def _overview(rows: Iterable[Row]) -> str:
    lines = []
    for number, row in enumerate(rows, 1):
        name = _text(label(row))
        if row.certificate:
            name = f'<a href="#fit-{number}">{name}</a>'
        formula = f"<br><code>{_text(row.formula)}</code>" if row.formula else ""
        lines.append(
            f"<tr><td>{_badge(outcome(row), outcome(row))}</td>"
            f'<td class="gap">{shown_gap(row)}</td><td class="fit">{name}{formula}</td>'
            f'<td class="remark">{_text(remark(row))}</td></tr>\n'
        )
    return (
        '<table id="overview">\n<thead><tr><th>Verdict</th><th class="gap">Gap</th><th>Fit</th>'
        f"<th>Remarks</th></tr></thead>\n<tbody>\n{''.join(lines)}</tbody>\n</table>"
    )


def _section(number: int, row: Row, certificate: Certificate, name: str, can_plot: bool) -> str:
    certified = certificate._certified
    summary = notebook.as_html(text.overview(certified, "shell", notebook.WIDTH, every=True))
    proof = notebook.as_html(text.of_proof(certified, certificate._origin), has_headline=False)
    return f"""<section id="fit-{number}" class="{outcome(row)}">
<h2>{_text(label(row))}</h2>
<div class="body">
{summary}
{_plots(certificate) if can_plot else ""}
</div>
<details><summary>The proof, and a sentence for a methods section</summary>{proof}</details>
<p class="quiet">Status: {row.status}. Certificate: <code>{name}</code>.
<a href="#overview">Back to the overview</a></p>
</section>
"""


def _plots(certificate: Certificate) -> str:
    """One image to a panel, so that they wrap on a narrow screen and their text keeps its size."""
    try:
        drawn = panels(certificate._certified)
        is_small = len(drawn) > 1
        images = [
            f'<img alt="{_text(_description(panel))}" src="data:image/svg+xml;base64,'
            f'{base64.b64encode(as_svg(panel, is_small)).decode()}">'
            for panel in drawn
        ]
    except (PyvarcompError, ArithmeticError, ValueError) as error:
        return f'<p class="quiet">No plot: {_text(str(error))}.</p>'
    key = f'<p class="quiet">{caption(drawn)}</p>' if is_small else ""
    return f'<div class="plots{" several" * is_small}">{key}{"".join(images)}</div>'


def _description(panel: dict) -> str:
    return f"{panel['label']}, against " + " and ".join(axis["label"] for axis in panel["axes"])


def _badge(kind: str, content: str) -> str:
    return f'<span class="badge {kind.replace(" ", "-")}">{content}</span>'


def _text(content: str) -> str:
    return escape(printable(content))
