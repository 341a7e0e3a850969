"""`make soak`: run the trials, and print the counts. It fails on any false claim, crash or hang."""

import argparse
import os
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

from pyvarcomp.present.text import aligned
from soak.models import STRUCTURES
from soak.trial import Outcome, run_trial

_STATUSES = ("proved", "flat", "unbounded", "unattained", "undecided")


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m soak", description=__doc__)
    parser.add_argument("--models", type=int, default=5000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--time-limit", type=float, default=2.0, help="seconds for each proof")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--no-lmer", action="store_true")
    parser.add_argument("--list-undecided", action="store_true")
    options = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # the processes already fill the cores
    trial = partial(run_trial, time_limit=options.time_limit, with_lmer=not options.no_lmer)
    plain = range(options.first_seed, options.first_seed + options.models)
    seeds = [*plain, *(-seed for seed in plain[1::5])]  # a fifth again, with computed columns
    outcomes = []
    with ProcessPoolExecutor(options.jobs, get_context("spawn")) as pool:
        for outcome in pool.map(trial, seeds):
            outcomes.append(outcome)
            if options.list_undecided and outcome.status == "undecided":
                print(f"seed {outcome.seed} ({outcome.structure}): undecided", flush=True)
            for fault in outcome.faults:
                print(f"seed {outcome.seed} ({outcome.structure}): {fault}", flush=True)
            if len(outcomes) % 250 == 0:
                print(f"{len(outcomes)} of {len(seeds)}", file=sys.stderr, flush=True)
    rows = [["structure", "models", *_STATUSES, "lmer judged", "lmer missed", "faults"]]
    rows += [_counts(name, [o for o in outcomes if o.structure == name]) for name in STRUCTURES]
    print("\n".join(aligned([[*row, ""] for row in [*rows, _counts("all", outcomes)]], "")))
    print("lmer:", dict(Counter(outcome.lmer for outcome in outcomes)))
    return int(any(outcome.faults for outcome in outcomes))


def _counts(name: str, outcomes: list[Outcome]) -> list[str]:
    statuses, verdicts = Counter(o.status for o in outcomes), Counter(o.lmer for o in outcomes)
    judged = verdicts["global"] + verdicts["suboptimal"] + verdicts["undecided"]
    missed = sum(o.lmer == "suboptimal" and o.status != "unbounded" for o in outcomes)
    faults = sum(bool(outcome.faults) for outcome in outcomes)
    counts = len(outcomes), *(statuses[status] for status in _STATUSES), judged, missed, faults
    return [name, *map(str, counts)]


if __name__ == "__main__":
    sys.exit(main())
