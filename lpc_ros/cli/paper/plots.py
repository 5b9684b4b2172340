"""The figures of `lpc reproduce`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from lpc_ros.cli.paper.solvers import Trace
from lpc_ros.control.solver import OCP
from lpc_ros.sim.loop import Run
from lpc_ros.sim.plants import LINEAR, Plant

STYLES: Sequence[dict[str, Any]] = (  # LPC, true-model MPC, PID
    {"color": "C0", "linewidth": 2.2},
    {"color": "black", "linewidth": 1, "linestyle": "--"},
    {"color": "C1", "linewidth": 1.3},
)


def _grid(title: str, rows: int, columns: int, height: float, **shared: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(10, height), dpi=100, constrained_layout=True)
    figure.suptitle(title)
    grid = figure.subplots(rows, columns, **shared)
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    return figure, grid


def regulation(plant: Plant, runs: Mapping[str, Run]) -> Figure:
    """States and input until they have settled."""
    figure, grid = _grid(f"The {plant.name} example, learned from {plant.samples} samples", 1, 3, 3.2)
    shown = 15 if plant is LINEAR else 60
    for (label, run), style in zip(runs.items(), STYLES, strict=False):
        for axes, signal in zip(grid[:2], run.x.T, strict=True):
            axes.plot(signal[:shown], label=label, **style)
        grid[2].plot(run.u[:shown], drawstyle="steps-post", **style)
    for axes, name in zip(grid, ("state $x_1$", "state $x_2$", "input $u$"), strict=True):
        axes.set(xlabel="step $k$", ylabel=name)
        axes.locator_params("x", integer=True)
    grid[0].legend()
    return figure


def tracking(plant: Plant, runs: Mapping[str, Run]) -> Figure:
    """The orbit, the input, and each state's error at the scale of the paper's claim."""
    figure, ((orbit, command), errors) = _grid("Tracking on the Van der Pol oscillator", 2, 2, 6.4)
    for (label, run), style in zip(runs.items(), STYLES, strict=True):
        orbit.plot(*run.x.T, label=label, **style)
        command.plot(run.t[:100], run.u[:100], **style)
        for axes, error in zip(errors, (run.x - run.r).T, strict=True):
            axes.plot(run.t, error, **style)
    orbit.plot(*run.r.T, color="0.85", linewidth=7, zorder=1, label="reference")
    orbit.plot(*plant.start, "ko", label="start")
    orbit.set(xlabel="$x_1$", ylabel="$x_2$")
    orbit.axis("equal")
    command.legend(*orbit.get_legend_handles_labels(), loc="upper right")
    command.set(xlabel="time (s)", ylabel="input $u$")
    for i, axes in enumerate(errors, 1):
        axes.axhspan(-0.04, 0.04, color="C2", alpha=0.15, label="the paper's bound, ±0.04")
        axes.set(xlabel="time (s)", ylabel=f"error $x_{i} - r_{i}$", ylim=(-0.12, 0.12))
        axes.legend(loc="upper right")
    return figure


def _formula(name: str) -> str:
    return "$" + name.replace("x", "x_").replace("*", " ") + "$"


def convergence(plant: Plant, traces: Mapping[str, Mapping[str, Trace]]) -> Figure:
    """A column for each solver, and a row each for the critic's weights and the actor's."""
    title = f"Weights through one horizon of the {plant.name} example (grey lines end the stages, 9 to 0)"
    figure, grid = _grid(title, 2, len(traces), 6.4, sharey="row")
    for column, (solver, networks) in zip(grid.T, traces.items(), strict=True):
        for axes, (network, trace) in zip(column, networks.items(), strict=True):
            for i, name in enumerate(trace.names):
                axes.plot(trace.weights[:, i], "-" if i < 10 else "--", label=_formula(name))
            for end in trace.stage_ends:
                axes.axvline(end, color="0.8", linewidth=0.8, zorder=0)
            axes.grid(False)
            axes.set(title=f"{network}, {solver}: {trace.stage_ends[-1]:,} iterations", xlabel="iteration")
    for left, right in grid:
        left.set(ylabel="weight")
        right.legend(loc="upper left", bbox_to_anchor=(1, 1.08), frameon=False, labelspacing=0.1)
    return figure


def optimiser(
    steps: Sequence[Mapping[str, np.ndarray]], errors: Mapping[float, tuple[np.ndarray, np.ndarray]]
) -> Figure:
    """Left, OCP and Newton on a singular Hessian in every trial; right, OCP's error for each R_d."""
    figure, (singular, rates) = _grid("The optimiser on the linear example's first critic", 1, 2, 4.2)
    for name, colour in (("Newton", "C3"), ("OCP", "C0")):
        for trial in steps:
            sizes = np.maximum(trial[name], 1e-16)
            (line,) = singular.plot(
                np.arange(len(sizes)) + 1, sizes, ".-", color=colour, alpha=0.5, linewidth=1
            )
        line.set_label(name)
    singular.axhline(OCP().tolerance, color="black", linestyle=":", label="tolerance $\\gamma$")
    singular.set(title="Singular Hessian: a pool with $u = -Kx$", ylabel="size of the step")
    for weight, (error, bound) in errors.items():
        rates.plot(error, "o-", markersize=3, label=f"$R_d = {weight:g}\\,I$")
        (line,) = rates.plot(bound, "k:", linewidth=1)
    line.set_label("Theorem 1's bound")
    rates.set(title="Effect of $R_d$", ylabel="distance from the least-squares weights")
    for axes in (singular, rates):
        axes.set(xlabel="iteration", yscale="log")
        axes.locator_params("x", integer=True)
        axes.legend()
    rates.set_ylim(1e-10, 1e2)
    return figure
