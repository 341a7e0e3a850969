"""`make bench`: print every ratio. Name sections to run only those."""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks import against_lme4, cases
from benchmarks.reading import reading
from benchmarks.scaling import scaling


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION")
    parser.add_argument(
        "--cases", type=Path, help="a JSON file of more models with several variances"
    )
    options = parser.parse_args()
    several = list(cases.SEVERAL)
    if options.cases:
        several += cases.from_file(options.cases, {"several-terms", "correlated"})
    timed = against_lme4.against_lmer
    sections: dict[str, Callable[[], None]] = {
        "one-ratio": partial(timed, "One ratio", cases.ONE_RATIO),
        "from-r": against_lme4.one_ratio_from_r,
        "million": against_lme4.million_rows,
        "several": partial(timed, "Two or three ratios, or one (x|g)", several),
        "blocks": partial(timed, "One block, on a simulated experiment", cases.BLOCKS),
        "large": partial(timed, "Large crossed designs", cases.LARGE, with_memory=True),
        "portable": against_lme4.without_long_doubles,
        "scaling": scaling,
        "csv": reading,
    }
    if unknown := set(options.sections) - set(sections):
        parser.error(f"no section {unknown.pop()!r}; choose from {', '.join(sections)}")
    for name in options.sections or sections:
        sections[name]()


if __name__ == "__main__":
    main()
