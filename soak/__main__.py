"""`make soak`: run the trials, and print the counts. It fails on any false claim, crash or hang."""

import argparse
import os
import sys
from collections import Counter
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

from benchmarks.timing import print_table
from soak import models, trial
from soak.trial import Outcome
from soak.wide import models as wide_models
from soak.wide import scalar_models, scalars
from soak.wide import trial as wide_trial

_STATUSES = ("proved", "flat", "unbounded", "unattained", "undecided")


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m soak", description=__doc__)
    parser.add_argument("--models", type=int, default=5000)
    parser.add_argument("--wide-models", type=int, default=2000)
    parser.add_argument("--scalar-models", type=int, default=400)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--time-limit", type=float, default=1.0, help="seconds for each proof")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--no-lmer", action="store_true")
    parser.add_argument("--list-undecided", action="store_true")
    options = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # the processes already fill the cores
    first, limit = options.first_seed, options.time_limit
    plain = range(first, first + options.models)
    seeds = [*plain, *(-seed for seed in plain[1::5])]  # a fifth again, with computed columns
    wide_seeds = list(range(first, first + options.wide_models))
    wide = _run(partial(wide_trial.run_trial, time_limit=limit), wide_seeds, options)
    _report("Wide models", wide, wide_models.STRUCTURES, wide_trial.COUNTED)
    scalar_seeds = list(range(first, first + options.scalar_models))
    scalar = _run(partial(scalars.run_trial, time_limit=limit), scalar_seeds, options)
    _report("Many scalar terms", scalar, scalar_models.STRUCTURES, scalars.COUNTED)
    small = _run(
        partial(trial.run_trial, time_limit=limit, with_lmer=not options.no_lmer), seeds, options
    )
    _report("Small, hard models", small, models.STRUCTURES, trial.COUNTED)
    return int(any(outcome.faults for outcome in wide + scalar + small))


def _run(
    run_trial: Callable[[int], Outcome], seeds: list[int], options: argparse.Namespace
) -> list[Outcome]:
    outcomes = []
    with ProcessPoolExecutor(options.jobs, get_context("spawn")) as pool:
        for outcome in pool.map(run_trial, seeds):
            outcomes.append(outcome)
            is_listed = options.list_undecided and outcome.status == "undecided"
            for line in ["undecided"] * is_listed + outcome.faults:
                print(f"seed {outcome.seed} ({outcome.structure}): {line}", flush=True)
            if len(outcomes) % 250 == 0:
                print(f"{len(outcomes)} of {len(seeds)}", file=sys.stderr, flush=True)
    return outcomes


def _report(
    title: str, outcomes: list[Outcome], structures: Iterable[str], counted: tuple[str, ...]
) -> None:
    groups = {name: [o for o in outcomes if o.structure == name] for name in structures}
    header, rows = ["structure", "models", *_STATUSES, *counted, "faults"], []
    for name, group in (groups | {"all": outcomes}).items():
        counts = sum((o.counts for o in group), Counter(o.status for o in group))
        faults = sum(bool(outcome.faults) for outcome in group)
        rows.append(
            [name, *map(str, [len(group), *(counts[key] for key in _STATUSES + counted), faults])]
        )
    print_table(title, header, [[*row, ""] for row in rows])


if __name__ == "__main__":
    sys.exit(main())
