"""The models that are timed. Their data come with R's packages, or with our tests."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pyvarcomp.sources.r import session

_TEST_DATA = Path(__file__).parent.parent / "tests" / "data"


@dataclass(frozen=True)
class Case:
    name: str
    data: str  # package::Name, a CSV file's path, or simulated:NAME:ARGUMENTS of fits.R
    formula: str
    reml: bool = True
    weights: str | None = None  # a column, or "random"
    target: float = 3  # certify over the lmer call


_CHEM = "score ~ gcsecnt + gender + age + (1|school)"
ONE_RATIO = [
    Case("exam", "mlmRev::Exam", "normexam ~ standLRT + sex + schgend + (1|school)", target=0.5),
    Case("chem97", "mlmRev::Chem97", _CHEM, target=0.5),
    Case(
        "insteval",
        "lme4::InstEval",
        "y ~ service + factor(studage) + factor(lectage) + (1|d)",
        target=0.5,
    ),
    Case("chem97, random weights", "mlmRev::Chem97", _CHEM, weights="random", target=0.5),
]
SEVERAL = [
    Case("pastes", "lme4::Pastes", "strength ~ 1 + (1|batch/cask)"),
    Case("sleep-uncorrelated", "lme4::sleepstudy", "Reaction ~ Days + (Days||Subject)"),
    Case("scots-crossed", "mlmRev::ScotsSec", "attain ~ verbal + sex + (1|primary) + (1|second)"),
    Case("chem97-nested", "mlmRev::Chem97", "score ~ gcsecnt + (1|lea/school)", reml=False),
    Case(
        "clinics-shifts",
        str(_TEST_DATA / "clinics_shifts.csv"),
        "response ~ dose + (1|clinic) + (1|shift)",
    ),
    Case("sleepstudy", "lme4::sleepstudy", "Reaction ~ Days + (Days|Subject)"),
    Case("exam-slopes", "mlmRev::Exam", "normexam ~ standLRT + (standLRT|school)", reml=False),
    Case(
        "arabidopsis-three",
        "lme4::Arabidopsis",
        "log1p(total.fruits) ~ nutrient + amd + (1|popu) + (1|gen) + (1|gen:nutrient)",
    ),
]
_CROSSED = "y ~ x + (1|a) + (1|b)"
LARGE = [
    Case("star", "mlmRev::star", "math ~ gr + sx + eth + cltype + (1|id) + (1|sch)"),
    Case("40,000 simulated rows, 1,500 x 600", "simulated:crossed:40000:1500:600", _CROSSED),
    Case("insteval-crossed", "lme4::InstEval", "y ~ service * dept + (1|s) + (1|d)"),
]
MANY_ROWS = Case("200,000 simulated rows, 400 x 150", "simulated:crossed:200000:400:150", _CROSSED)
BLOCKS = [
    Case(f"{k} x {k}", f"simulated:experiment:60:{k}:8", "y ~ condition + (condition|subject)")
    for k in (2, 3, 4, 6)
]


def from_file(path: Path, groups: set[str]) -> list[Case]:
    """A JSON list of {name, group, data, formula, method}; a file's data lie beside it."""
    return [
        Case(
            case["name"],
            case["data"] if "::" in case["data"] else str(path.parent / case["data"]),
            case["formula"],
            case["method"] == "REML",
        )
        for case in json.loads(path.read_text())
        if case["group"] in groups and case["name"] not in {known.name for known in SEVERAL}
    ]


def r_functions() -> Any:
    """The R side of the benchmarks."""
    base = session.start().baseenv
    functions = base["new.env"]()
    base["sys.source"](str(Path(__file__).with_name("fits.R")), functions)
    return functions


def lmer_call(case: Case) -> Any:
    """An R function of no arguments that fits the case, its data already in R."""
    return r_functions()["lmer_call"](case.data, case.formula, case.reml, case.weights or "")
