"""A certificate's summary: the verdict, the answers, the estimates, and what to do."""

import math
import numbers
import shutil

from pyvarcomp.certifying.certified import Certified
from pyvarcomp.errors import DataError
from pyvarcomp.present.advice import about_rounding, mend
from pyvarcomp.present.answers import findings, warned
from pyvarcomp.present.answers.centring import centring
from pyvarcomp.present.answers.consequences import about_errors, consequences
from pyvarcomp.present.answers.methods import Origin, methods_sentence
from pyvarcomp.present.answers.singularity import plausible_ratios, singularity
from pyvarcomp.present.answers.verdict import cause
from pyvarcomp.present.answers.verdict import headline as headline
from pyvarcomp.present.blocks import Block, Code, Paragraph, paragraphs
from pyvarcomp.present.details import details
from pyvarcomp.present.tables import estimate_tables

_USUAL_WIDTH, _NARROWEST, _WIDEST = 88, 40, 100
_ASKING_FOR_MORE = {"python": "summary()", "r": "summary()", "shell": "--long"}


def terminal_width() -> int:
    return max(_NARROWEST, min(_WIDEST, shutil.get_terminal_size((_USUAL_WIDTH, 24)).columns))


def check_width(width: int | None) -> int:
    if width is None:
        return terminal_width()
    if not (isinstance(width, numbers.Integral) and width >= _NARROWEST):
        raise DataError(f"width must be a whole number, at least {_NARROWEST}, not {width!r}")
    return int(width)


def answers(certified: Certified, language: str) -> list[list[str]]:
    """The sentences that follow the headline, paragraph by paragraph."""
    result = certified.result
    return [
        [*cause(result), *findings.about_model(result)],
        [*warned.quoted(result), *warned.answer(result)],
        singularity(certified),
        consequences(result),
        findings.learnt(certified),
        [*findings.left_open(result), *findings.to_try(certified, language)],
    ]


def summary(certified: Certified, language: str, width: int, origin: Origin | None) -> list[Block]:
    """`language` is python, r or shell. With an `origin`, it is the long summary."""
    if origin:
        return [*overview(certified, language, width, every=True), *of_proof(certified, origin)]
    more = f"{_ASKING_FOR_MORE[language]} adds the proof, and a sentence for a methods section."
    return [*overview(certified, language, width, every=False), Paragraph(more)]


def overview(certified: Certified, language: str, width: int, every: bool) -> list[Block]:
    """With `every`, no fixed effect is left out."""
    result = certified.result
    blocks = [
        Paragraph(headline(result)),
        *paragraphs(*answers(certified, language)),
        Code(result.formula),
        *estimate_tables(certified, every, width),
    ]
    if math.isfinite(result.criterion.upper) and result.optimum is None:
        blocks.append(Paragraph(f"The criterion's infimum is {result.criterion.upper:.6f}."))
    return blocks + paragraphs(
        about_errors(result),
        findings.uniqueness(result),
        plausible_ratios(result),
        about_rounding(result),
        [*mend(result, language), *centring(certified)],
        *([f"Note: {note}"] for note in result.notes),
    )


def of_proof(certified: Certified, origin: Origin) -> list[Block]:
    sentence = methods_sentence(certified, origin)
    return [*details(certified), Paragraph(f'For a methods section: "{sentence}"')]
