"""Regenerate the paper's experiments: its figures, and its numbers beside ours in results.md."""

from __future__ import annotations

import argparse
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from tqdm import tqdm

from lpc_ros.cli.markdown import markdown_table
from lpc_ros.cli.paper import departures, examples, plots, solvers
from lpc_ros.control.solver import OCP
from lpc_ros.sim.loop import Run
from lpc_ros.sim.plants import LINEAR, NONLINEAR, PLANTS, VDP
from lpc_ros.sim.true_model import true_model_mpc

# Table 1 of the paper: iterations and milliseconds per horizon.
PUBLISHED = {
    ("linear", "OCP"): (43, 50),
    ("linear", "gradient descent"): (16032, 550),
    ("nonlinear", "OCP"): (48, 50),
    ("nonlinear", "gradient descent"): (24150, 1070),
}
LOST = 5.0  # a run that costs this many times true-model MPC has lost control


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="DIR", help="folder to write into"
    )
    parser.add_argument("--trials", type=int, default=20, help="datasets per table row (default: 20)")


def run(args: argparse.Namespace) -> int:
    if args.trials < 1:
        raise ValueError(f"--trials is {args.trials}; ask for at least 1")
    args.output.mkdir(parents=True, exist_ok=True)
    seeds = range(args.trials)
    sections = {
        "The examples": _examples(args.output),
        "Table 1": _table_one(args.output, seeds),
        "A singular Hessian, and R_d": _optimiser(args.output, seeds),
        "Departures": _departures(seeds),
        "What `direct` owes to a model": _refresh(seeds),
    }
    text = "\n".join(f"## {title}\n\n{body}\n" for title, body in sections.items())
    (args.output / "results.md").write_text(
        f"# Results over {args.trials} trials\n\n{text}", encoding="utf-8"
    )
    print(f"Wrote results.md and the figures to {args.output}")
    return 0


def _progress(items: Sequence, name: str) -> Iterable:
    return tqdm(items, name, bar_format="{desc:<11} {bar:30} {n_fmt}/{total_fmt} [{elapsed}<{remaining}]")


def _numbers(values: np.ndarray, digits: int) -> str:
    return ", ".join(f"{value:.{digits}f}" for value in np.ravel(values))


def _examples(folder: Path) -> str:
    runs: dict[str, dict[str, Run]] = {}
    for plant in _progress(list(PLANTS.values()), "examples"):
        runs[plant.name] = examples.example(plant)
        draw = plots.tracking if plant is VDP else plots.regulation
        draw(plant, runs[plant.name]).savefig(folder / f"{plant.name}.png")
    learned = examples.learned_regulator()
    regulator = [
        ["K₁₀", "3.264, 3.118", _numbers(learned.K, 3)],
        ["P₁₀: entries 11, 12, 22", "20.20, 23.56, 57.67", _numbers(learned.P[np.triu_indices(2)], 2)],
    ]
    loops = [
        [name, label, f"{examples.cost(PLANTS[name], each):.2f}", _numbers(each.steady_error(), 3)]
        for name, controllers in runs.items()
        for label, each in controllers.items()
    ]
    return "\n\n".join(
        [
            markdown_table(["Linear example", "Paper", "Learned here"], regulator),
            markdown_table(["Example", "Controller", "Cost", "Steady error in x₁, x₂"], loops),
        ]
    )


def _table_one(folder: Path, seeds: range) -> str:
    rows, ratios = [], []
    for plant in (LINEAR, NONLINEAR):
        # Solvers take turns within a seed, so that a change in the machine's load falls on all alike.
        trials = [
            [solvers.trial(plant, solver, seed) for solver in solvers.SOLVERS.values()]
            for seed in _progress(seeds, plant.name)
        ]
        means = {}
        for name, column in zip(solvers.SOLVERS, zip(*trials, strict=True), strict=True):
            critic, actor, ms = np.mean(
                [[t.critic_iterations, t.actor_iterations, 1e3 * t.seconds] for t in column], axis=0
            )
            gap = max(abs(t.cost / row[0].cost - 1) for t, row in zip(column, trials, strict=True))
            means[name] = np.array([critic + actor, ms])
            ours = [f"{critic:,.0f} + {actor:,.0f}", f"{ms:,.1f}", f"{gap:.2%}" if gap else ""]
            published = [f"{value:,}" for value in PUBLISHED.get((plant.name, name), ())] or ["", ""]
            rows.append([plant.name, name, *ours, *published])
        published_ratio = np.divide(PUBLISHED[plant.name, "gradient descent"], PUBLISHED[plant.name, "OCP"])
        comparisons = {
            "paper": published_ratio,
            "here": means["gradient descent"] / means["OCP"],
            "here, both on the mean loss": means["gradient descent"] / means["OCP, mean loss"],
            "here, descent at its best rate": means["gradient descent, best rate"] / means["OCP"],
        }
        ratios += [
            [plant.name, name, *(f"{each:,.0f}" for each in ratio)] for name, ratio in comparisons.items()
        ]
        traces = {
            name: solvers.convergence(plant, solvers.SOLVERS[name]) for name in ("OCP", "gradient descent")
        }
        plots.convergence(plant, traces).savefig(folder / f"convergence_{plant.name}.png")
    header = [
        "Example",
        "Solver",
        "Critic + actor iterations",
        "ms",
        "Predicted cost differs from OCP's by up to",
    ]
    return "\n\n".join(
        [
            markdown_table([*header, "Paper: iterations", "Paper: ms"], rows),
            markdown_table(["Example", "Gradient descent over OCP", "Iterations", "Time"], ratios),
        ]
    )


def _optimiser(folder: Path, seeds: range) -> str:
    steps = [solvers.singular_steps(seed) for seed in seeds]
    errors = {weight: solvers.weight_errors(weight) for weight in (0.1, 1.0, 10.0, 100.0)}
    plots.optimiser(steps, errors).savefig(folder / "optimiser.png")
    singular = []
    for name in steps[0]:
        sizes = [each[name] for each in steps]
        settled = [len(each) for each in sizes if len(each) and each[-1] <= OCP().tolerance]
        largest = max(each.max(initial=0) for each in sizes)
        singular.append(
            [name, f"{len(settled)} of {len(seeds)}", f"{max(settled, default='')}", f"{largest:.3g}"]
        )
    weights = (0.001, 0.1, 10.0, 1000.0, 100000.0)
    sweep = []
    for plant in _progress((LINEAR, NONLINEAR), "R_d"):
        trials = [[solvers.trial(plant, OCP(weight), seed) for seed in seeds] for weight in weights]
        totals = [np.mean([t.critic_iterations + t.actor_iterations for t in row]) for row in trials]
        sweep.append([plant.name, *(f"{total:,.0f}" for total in totals)])
    return "\n\n".join(
        [
            markdown_table(["Singular Hessian", "Converged", "Most iterations", "Largest step"], singular),
            markdown_table(["Iterations per horizon", *(f"R_d = {weight:g}" for weight in weights)], sweep),
        ]
    )


def _departures(seeds: range) -> str:
    rows = []
    for plant, name, variant in _progress(departures.VARIANTS, "departures"):
        ratios, ticks = np.transpose([departures.try_variant(variant, plant, seed) for seed in seeds])
        costs = [f"{ratio:.2f}" if ratio <= LOST else "lost" for ratio in (np.median(ratios), ratios.max())]
        timed = ticks[ratios <= LOST]
        tick = f"{1e3 * np.median(timed):.1f}" if len(timed) else ""
        rows.append([plant.name, name, *costs, f"{len(seeds) - len(timed)} of {len(seeds)}", tick])
    return markdown_table(["Example", "Variant", "Median cost ratio", "Worst", "Lost", "Tick, ms"], rows)


def _refresh(seeds: range) -> str:
    rows = []
    for name, plant in _progress(list(departures.CHANGES.items()), "refresh"):
        cells = []
        for refresh in (True, False):
            controllers = (examples.direct_controller(VDP, seed, pool_refresh=refresh) for seed in seeds)
            errors = [departures.steady_error(plant, each.step) for each in controllers]
            cells.append(f"{np.median(errors):.3f} / {max(errors):.3f}")
        best = departures.steady_error(plant, true_model_mpc(plant, examples.HORIZON))
        rows.append([name, *cells, f"{best:.3f}"])
    header = [
        "Van der Pol: steady error, median / worst",
        "`pool_refresh: true`",
        "`false`",
        "True-model MPC",
    ]
    return markdown_table(header, rows)
