"""The picture of `lpc inspect`: the transitions, how well they are predicted, and the rehearsal."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lpc_ros.cli.inspect.text import printable
from lpc_ros.cli.inspect.tuning import CAVEAT
from lpc_ros.control.cost import wrap
from lpc_ros.control.transitions import Array, Transitions
from lpc_ros.data.assessment.held_out import HeldOut
from lpc_ros.data.assessment.rehearsal import Rehearsal
from lpc_ros.data.assessment.verdict import Assessment
from lpc_ros.data.dataset import Dataset

_MEASURED, _MODEL, _INPUT = "0.55", "tab:red", "tab:blue"
_MOST_PATHS = 60


def plot(path: Path, dataset: Dataset, assessment: Assessment) -> None:
    data, held_out, trial, dt = assessment.data, assessment.held_out, assessment.trial, dataset.dt or 1.0
    n, m = data.x.shape[1], data.u.shape[1]
    widths = [3, 1, 2] if trial else [3, 1]
    figure = Figure(figsize=(3 * sum(widths), 1.0 + 1.9 * (n + m)), constrained_layout=True)
    axes = figure.subplots(n + m, len(widths), gridspec_kw={"width_ratios": widths})
    title = f"{len(data)} transitions, history {assessment.history}: {assessment.verdict}"
    if trial:
        _draw_rehearsal(axes[:, 2], trial.rehearsal, dt)
        outcome, tick = "passed" if trial.passed else "failed", 1e3 * trial.rehearsal.tick_time
        title += f"\nRehearsal {outcome}, at {tick:.2g} ms a tick. {CAVEAT}"
    figure.suptitle(title)

    for i in range(n):
        axes[i, 0].plot(
            *_runs(data, data.x[:, i], data.x_next[:, i], dt), color=_MEASURED, lw=1, label="measured"
        )
        if held_out is None:
            axes[i, 1].set_axis_off()
        else:
            _draw_predictions(axes[i, :2], data, held_out, i, dt, i in assessment.angles)
    for i in range(m):
        course, spread = axes[n + i, :2]
        course.plot(*_runs(data, data.u[:, i], data.u[:, i], dt), color=_INPUT, lw=1)
        spread.hist(data.u[:, i], bins=30, color=_INPUT)
        spread.set(xlabel="value of the input", ylabel="transitions")
    for course, name in zip(axes[:, 0], data.state_names + data.input_names, strict=True):
        title = printable(name)[:100].replace("$", r"\$")  # a dollar sign would start a formula
        course.set_title(title, loc="left", fontsize="medium")
        course.set_xlim(0, len(data) * dt)
    axes[-1, 0].set_xlabel(f"time without the dropped stretches ({'s' if dataset.dt else 'ticks'})")
    axes[0, 0].legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncol=2, frameon=False, borderpad=0)
    if held_out is not None:
        axes[0, 1].legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncol=2, frameon=False, borderpad=0)
    figure.savefig(path, dpi=110)


def _draw_rehearsal(axes: list[Axes], rehearsal: Rehearsal, dt: float) -> None:
    """Each state's tracking error, then each command, with a line for each plant."""
    for run in rehearsal.runs:
        for panel, values in zip(axes, np.hstack([run.x - run.reference, run.u]).T, strict=True):
            panel.plot(dt * np.arange(len(values)), values, lw=0.8)
    titles = [f"rehearsed error: {error:.2g} RMS" for error in np.median(rehearsal.errors, axis=0)]
    titles += [
        f"rehearsed command: {change:.2g} RMS change per tick, {share:.0%} at a limit"
        for change, share in zip(rehearsal.command_change, rehearsal.saturated, strict=True)
    ]
    for panel, title in zip(axes, titles, strict=True):
        panel.set_title(title, loc="left", fontsize="medium")
    axes[-1].set_xlabel("time since the takeover, on each model of the plant")


def _runs(data: Transitions, start: Array, end: Array, dt: float) -> tuple[Array, Array]:
    """A line through each transition's two ends, lifted between runs."""
    ticks = np.arange(len(data))[:, None] + [0.0, 1.0]
    breaks = 2 * np.flatnonzero(~data.follows)
    values = np.column_stack([start, end])
    return np.insert(dt * ticks.ravel(), breaks, np.nan), np.insert(values.ravel(), breaks, np.nan)


def _draw_predictions(
    axes: list[Axes], data: Transitions, held_out: HeldOut, i: int, dt: float, angle: bool
) -> None:
    course, errors = axes
    steps = len(held_out.model)
    course.set_ylim(course.get_ylim())  # a prediction that runs away must not flatten the data
    apart = max(steps, len(data) // _MOST_PATHS)
    for index in np.unique(held_out.rows // apart, return_index=True)[1]:
        row, label = held_out.rows[index], "" if index else f"predicted {steps} ticks ahead, held out"
        predicted = np.append(data.x[row, i], held_out.paths[index, :, i])
        if angle:
            predicted = predicted[0] + wrap(predicted[:, None] - predicted[0], [0])[:, 0]
        course.plot(dt * (row + np.arange(steps + 1)), predicted, color=_MODEL, lw=1.3, label=label)
    ahead = np.arange(1, steps + 1)
    errors.plot(ahead, held_out.stays_put[:, i], ".--", color=_MEASURED, label="stays put")
    errors.plot(ahead, held_out.model[:, i], ".-", color=_MODEL, label="model")
    errors.set(
        xlabel="ticks ahead", ylabel="RMS error", xticks=ahead, ylim=(0, 1.1 * errors.dataLim.ymax or 1)
    )
