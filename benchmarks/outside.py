"""Each plant is logged under its present controller, with no test signal: arms and servos for 60 s. The log
goes through `lpc inspect --write-config`, and the config, untouched, takes over on a new motion. Arms and
servos have late commands, counted angles and differenced rates; the others have sensor noise.

The rival is what an engineer gets from the same log in an hour. For arms and servos it is the present
controller with feed-forward fitted by least squares, and with gains tuned on the plant. The other plants'
present controllers already have feed-forward and tuned gains. The error is the RMS of the true one. Roughness
is the RMS change of the command per tick, or of that change for joints. A ratio under 1 favours lpc_ros.
"""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from lpc_ros.cli.markdown import markdown_table
from testbed.outside.cases import CASES, GROUPS
from testbed.outside.trial import Outcome, Trial

USUAL = ("arms", "servos", "vehicles", "processes")
SEEDS = (0, 1, 2, 3, 4)
MODELS = Path(__file__).parents[1] / ".venv" / "models"  # where `make benchmarks` puts models.txt


def configure(parser: argparse.ArgumentParser) -> None:
    def known(word: str) -> str:
        if word not in GROUPS | CASES:
            raise argparse.ArgumentTypeError(f"there is no {word}; choose from {', '.join(GROUPS | CASES)}")
        return word

    parser.add_argument(
        "cases", nargs="*", type=known, metavar="CASE", help=f"a group or a case: {', '.join(GROUPS | CASES)}"
    )
    parser.add_argument("--seeds", nargs="+", type=int, metavar="SEED", help="default: 0 to 4")
    parser.add_argument(
        "--keep",
        type=Path,
        metavar="FOLDER",
        help="for the logs and the rivals' results, which are reused, and for the latest configs and reports",
    )
    parser.add_argument("--jobs", type=int, choices=range(1, 65), default=1, metavar="N", help="processes")
    parser.add_argument("--rival-only", action="store_true", help="run nothing of lpc_ros")


def _of_one_log(
    names: Sequence[str], folder: Path, rival_only: bool, plant_and_seed: tuple[str, int]
) -> list[Outcome]:
    if str(MODELS) not in sys.path:
        sys.path.append(str(MODELS))
    trial, outcomes = Trial(*plant_and_seed, folder), []
    for name in names:
        if CASES[name].plant == plant_and_seed[0]:
            outcomes.append(each := trial.yardsticks(name) if rival_only else trial.measure(name))
            line = f"{name:18} seed {each.seed}: rival {each.rival.error:.3g} {each.unit}, {each.verdict}"
            if each.ours:
                line += f", error {each.error:.2f}, roughness {each.roughness:.1f}, warned {each.warned}"
            print(line, each.warning, file=sys.stderr, flush=True)
    return outcomes


def measure(names: Sequence[str], seeds: Sequence[int], folder: Path, jobs: int, rival_only: bool) -> list:
    logs = dict.fromkeys((CASES[name].plant, seed) for seed in seeds for name in names)
    work = partial(_of_one_log, names, folder, rival_only)
    with ProcessPoolExecutor(jobs) as pool:
        return [outcome for outcomes in pool.map(work, logs) for outcome in outcomes]


def _figure(value: float) -> str:
    return "lost" if not np.isfinite(value) else f"{value:.2f}" if value < 10 else f"{value:.0f}"


def _spread(values: Sequence[float]) -> str:
    return f"{_figure(np.median(values))} / {_figure(max(values))}" if values else "no config"


def _row(runs: Sequence[Outcome]) -> list[str]:
    name, ran = runs[0].case, [run for run in runs if run.ours]
    return [
        CASES[name].title,
        f"{np.median([run.present.error for run in runs]):.2g}",
        f"{np.median([run.rival.error for run in runs]):.2g} {runs[0].unit}",
        f"{sum(run.verdict == 'good' for run in runs)} of {len(runs)}",
        _spread([run.error for run in ran]),
        _spread([run.roughness for run in ran]),
    ]


def _median(runs: Iterable[Outcome], of: Callable[[Outcome], float]) -> str:
    """A run that is not `good` counts as lost, so that refusing a log gains nothing."""
    return _figure(np.median([of(run) if run.verdict == "good" else np.inf for run in runs]))


def summary(runs: Sequence[Outcome]) -> list[list[str]]:
    good = [run for run in runs if run.verdict == "good"]
    counts = {
        "lose the plant": [np.isinf(run.error) for run in good],
        "have over 3 times the rival's error": [3 < run.error < np.inf for run in good],
        "are over 10 times as rough": [10 < run.roughness < np.inf for run in good],
        "warn on more than 10 ticks": [run.warned > 10 for run in good],
    }
    rows = [["Runs whose log is called `good`", f"{len(good)} of {len(runs)}"]]
    rows += [[f"… of which {what}", str(sum(flags))] for what, flags in counts.items()]
    rows += [["… of which have less error than the rival", str(sum(run.error < 1 for run in good))]]
    rows += [["Median error over the rival's", _median(runs, lambda run: run.error)]]
    for group in USUAL:
        if members := [run for run in runs if run.case in GROUPS[group]]:
            rows += [[f"… among the {group}", _median(members, lambda run: run.error)]]
    rows += [["Median roughness over the rival's", _median(runs, lambda run: run.roughness)]]
    errors = {(run.case, run.seed): run.ours.error for run in runs if run.ours}
    far = [
        error / errors[near] if np.isfinite(errors[near]) else np.inf
        for (name, seed), error in errors.items()
        if (near := (CASES[name].near, seed)) in errors
    ]
    return rows + [["Error far from the log over that near it, median / worst", _spread(far)]] * bool(far)


def run(
    quick: bool = False,
    cases: Sequence[str] = (),
    seeds: Sequence[int] | None = None,
    keep: Path | None = None,
    jobs: int = 1,
    rival_only: bool = False,
) -> str:
    names = list(dict.fromkeys(name for word in cases or USUAL for name in GROUPS.get(word, [word])))
    seeds = sorted(set(seeds or SEEDS[: 1 if quick else None]))
    with TemporaryDirectory() as scratch:
        runs = measure(names, seeds, (keep or Path(scratch)).resolve(), jobs, rival_only)
    header = [
        "Case",
        "Present error",
        "Rival's error",
        "`good`",
        "Error over rival's",
        "Roughness over rival's",
    ]
    rows = [_row([run for run in runs if run.case == name]) for name in names]
    caption = f"Seeds {', '.join(map(str, seeds))}. Errors are medians, and ratios are median / worst."
    if rival_only:
        return f"{caption}\n\n{markdown_table(header[:3], [row[:3] for row in rows])}"
    note = "In the summary's medians, a log that is not called `good` counts as a lost plant."
    tables = [markdown_table(["Summary", "Measured"], summary(runs)), markdown_table(header, rows)]
    return "\n\n".join([f"{caption} {note}", *tables])
