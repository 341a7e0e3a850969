"""One model through certify, lmer, the reference calculations and the verifier."""

import time
import traceback
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import permutations

import numpy as np

import pyvarcomp
from pyvarcomp import lme4
from pyvarcomp.certificate import Certificate
from pyvarcomp.design import Design
from pyvarcomp.sources.formula import design_from_formula
from soak.models import Case, random_case, with_last_bits_changed
from soak.moved import dense_after_moves
from soak.reference import Dense, many_start_search

COUNTED = ("lmer judged", "lmer missed", "lmer mismatched", "lmer refused")
GRACE_SECONDS = 30  # beyond the time limit, a run counts as a hang


@dataclass
class Outcome:
    seed: int
    structure: str
    status: str = "crash"
    counts: Counter = field(default_factory=Counter)
    faults: list[str] = field(default_factory=list)


@contextmanager
def outcome_of(seed: int, case: Case) -> Iterator[Outcome]:
    """A crash is one more fault, so that the other trials go on."""
    outcome = Outcome(seed, case.structure)
    try:
        yield outcome
    except Exception:
        outcome.faults.append("crash: " + traceback.format_exc(limit=-4))


def run_trial(seed: int, time_limit: float, with_lmer: bool) -> Outcome:
    case = random_case(seed)
    with outcome_of(seed, case) as outcome:
        _examine(
            near_tie(case) if "near tie" in case.twists else case, outcome, time_limit, with_lmer
        )
    return outcome


def _examine(case: Case, outcome: Outcome, time_limit: float, with_lmer: bool) -> None:
    model = {"reml": case.reml, "weights": case.weights}
    start = time.process_time()
    certificate = pyvarcomp.certify(case.formula, case.table, **model, time_limit=time_limit)
    if time.process_time() - start > time_limit + GRACE_SECONDS:
        outcome.faults.append("hang")
    outcome.status = certificate.status
    outcome.faults += disagreement_with_cells(certificate, case, time_limit)
    design = design_from_formula(case.formula, case.table, **model)
    if with_lmer:
        try:
            fit = lme4.lmer(case.formula, case.table, **model)
            if case.twin:  # R's columns can differ from ours in their last bits
                certificate = pyvarcomp.certify(fit, time_limit=time_limit)
                design = lme4.extract(fit)[0]
            else:
                certificate = certificate.judge(fit)
            is_missed = certificate.to_dict()["fit"]["verdict"] == "suboptimal"
            outcome.counts["lmer judged"] += 1
            outcome.counts["lmer missed"] += is_missed and outcome.status != "unbounded"
        except pyvarcomp.ModelMismatchError:
            outcome.counts["lmer mismatched"] += 1
        except (pyvarcomp.DataError, pyvarcomp.UnsupportedModelError):
            outcome.counts["lmer refused"] += 1
    outcome.faults += false_claims(certificate, design, case.seed)
    outcome.faults += moved_by_rounding(certificate, case, time_limit)
    if not (verification := pyvarcomp.verify(certificate)):
        outcome.faults.append(f"verifier: {verification.reason}")


def false_claims(certificate: Certificate, design: Design, seed: int) -> list[str]:
    """Everything that the certificate claims and a dense evaluation contradicts."""
    is_moved = certificate._certified.statistics.model.rounding
    dense = dense_after_moves(design) if is_moved else Dense(design)
    (lower, upper), faults = certificate.criterion, []
    found = many_start_search(design, seed)
    if certificate.status == "unbounded":
        identity = np.concatenate(
            [np.eye(len(t.columns))[np.triu_indices(len(t.columns))] for t in design.terms]
        )
        far, farther = (dense.at_theta(identity * scale) for scale in (1e30, 1e35))
        # NaN is a residual of exactly 0. With several terms, only some may need to grow.
        is_doubtful = farther > far - 10 and len(design.terms) == 1
        return ["the likelihood is not unbounded"] * is_doubtful
    rounding = 1e-9 + 4e-16 * abs(upper)
    for theta in found:
        if (value := dense.at_theta(theta)) < lower - 4e-16 * abs(lower):
            faults.append(f"the lower bound {lower!r} is above {value!r}, at {theta.tolist()}")
    if optimum := certificate.optimum:
        value = dense.at_theta(np.array(optimum.theta))
        if optimum.covariances and np.abs(optimum.theta).max() > 1e9:
            # The bound is claimed at the exact point, and so large a block's doubles miss that.
            value = float(dense.at(certificate._certified.proof.optimum))
        if not lower - rounding <= value <= upper + rounding:
            faults.append(
                f"the criterion at the optimum is {value!r}, not in [{lower!r}, {upper!r}]"
            )
    if (fit := certificate.fit) and fit.estimates and fit.criterion is not None:
        # A fit is not charged for rounding its effects to doubles, so it lies between these two.
        theta, estimates = np.array(fit.estimates.theta), fit.estimates
        own = list(estimates.fixed_effects.values()), estimates.residual_variance
        least, value = dense.at_theta(theta), dense.at_theta(theta, own)
        wrong = {
            "global": least > lower + fit.tolerance,
            "suboptimal": value <= upper + fit.tolerance,
        }
        if wrong.get(fit.verdict) or not least - 1e-6 <= fit.criterion <= value + 1e-6:
            faults.append(
                f"the verdict {fit.verdict} at {fit.criterion!r} is for a fit at {value!r}"
            )
    return faults


def disagreement_with_cells(certificate: Certificate, case: Case, time_limit: float) -> list[str]:
    """Where another prover served, the cells' bounds must overlap its own."""
    if certificate.method not in ("spectral", "strata", "separable"):
        return []
    model = {"reml": case.reml, "weights": case.weights, "time_limit": time_limit}
    cells = pyvarcomp.certify(case.formula, case.table, **model, method="cells")
    pairs = permutations((certificate.criterion, cells.criterion))
    is_apart = any(first.lower > second.upper for first, second in pairs)
    return [f"cells give {cells.criterion}, against {certificate.criterion}"] * is_apart


def moved_by_rounding(certificate: Certificate, case: Case, time_limit: float) -> list[str]:
    """Neither a change in the last bits nor computing a column may move what is proved."""
    certify = partial(pyvarcomp.certify, weights=case.weights, time_limit=time_limit)
    changed = certify(case.formula, with_last_bits_changed(case.table, case.seed), reml=case.reml)
    pairs = [("a change in the last bits", certificate, changed)]
    if case.twin:
        plain, computed = (certify(f, case.table, reml=False) for f in (case.twin, case.formula))
        pairs.append(("computing a column", plain, computed))
    # Where few digits are left to the signal, the last bits are a visible part of the data.
    allowed = 1e-5 + 0.05 * bool({"shifted response", "collinear"} & set(case.twists))
    faults = []
    for cause, first, second in pairs:
        if first.status != second.status and "undecided" not in (first.status, second.status):
            faults.append(f"{cause} turns {first.status} into {second.status}")
        elif any(
            a.criterion.lower > b.criterion.upper + allowed
            for a, b in permutations((first, second))
        ):
            faults.append(f"{cause} moves the minimum from {first.criterion} to {second.criterion}")
    return faults


def near_tie(case: Case) -> Case:
    """Mix in more or less of the between-group slope, until two modes are all but level."""
    if case.formula != "y ~ x + (1|g)":
        return case
    table = case.table
    unit = (table.y - table.y.mean()).std() / table.x.std()
    between = unit * (table.groupby("g").x.transform("mean") - table.x.mean())

    def moved(amount: float) -> Case:
        return replace(case, table=table.assign(y=table.y + amount * between))

    def best_ratio(amount: float) -> float:
        options = {"reml": case.reml, "weights": case.weights}
        optimum = pyvarcomp.certify(case.formula, moved(amount).table, **options).optimum
        return np.log1p(optimum.ratio) if optimum else 0.0

    # The global optimum jumps where the modes tie, so bisect towards the largest change in it.
    grid = np.linspace(-4, 4, 9)
    ratios = [best_ratio(amount) for amount in grid]
    i = int(np.abs(np.diff(ratios)).argmax())
    ends = [(grid[i], ratios[i]), (grid[i + 1], ratios[i + 1])]
    for _ in range(12 + case.seed % 28):
        middle = (ends[0][0] + ends[1][0]) / 2
        ratio = best_ratio(middle)
        ends[int(abs(ratio - ends[1][1]) < abs(ratio - ends[0][1]))] = (middle, ratio)
    return moved(ends[0][0])
