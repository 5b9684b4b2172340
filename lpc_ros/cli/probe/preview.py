"""What a probe will do, in words and in a plot."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from lpc_ros.data.probe.plan import APPROACH_SPEED, Plan

_CLOSE_UP = 50  # ticks of dither
_ROWS = 8  # of the plot, before it takes another column


def describe(plan: Plan, target: Sequence[str]) -> str:
    targets, width = plan.targets, max(map(len, plan.names))
    topics = ", ".join(dict.fromkeys(text.partition(":")[0] for text in target)) or "the present controller"
    low, high = plan.band
    lines = [
        f"It will send {plan.kind}s to {topics} for {len(targets) * plan.dt:.3g} s: the log's motion at "
        f"{1 / plan.slowdown:.0%} of its speed,\nwith dither from {low:.3g} to {high:.3g} Hz.",
        f"  {'':{width}}"
        + "".join(f"{title:>11}" for title in ("start", "least", "most", "dither", "error max")),
    ]
    columns = targets[0], targets.min(axis=0), targets.max(axis=0), plan.amplitude, plan.error_max
    for name, *values in zip(plan.names, *columns, strict=True):
        lines.append(f"  {name:{width}}" + "".join(f"{value:11.3g}" for value in values))
    if plan.kind == "speed":
        lines.append(
            "It starts from rest, wherever the robot is, and does not watch where it goes: give it room."
        )
    else:
        lines.append(
            f"First it goes to the start in a straight line, at {APPROACH_SPEED:.0%} of the logged speed. "
            "That way must be clear."
        )
    return "\n".join(lines)


def plot_plan(plan: Plan, path: Path) -> None:
    """Each target within the logged range, and a close-up of its dither."""
    targets, count = plan.targets, len(plan.names)
    t, columns = plan.dt * np.arange(len(targets)), math.ceil(count / _ROWS)
    rows, close = math.ceil(count / columns), slice(len(t) // 2, len(t) // 2 + _CLOSE_UP)
    figure = Figure(figsize=(9 * columns, 0.8 + 1.05 * rows), dpi=100, constrained_layout=True)
    grid = figure.add_gridspec(rows, 2 * columns, width_ratios=[3, 1] * columns)
    for i, name in enumerate(plan.names):
        whole, detail = (figure.add_subplot(grid[i % rows, 2 * (i // rows) + side]) for side in (0, 1))
        whole.axhspan(plan.low[i], plan.high[i], color="0.92")
        whole.plot(t, targets[:, i], linewidth=0.9)
        whole.set_title(name.replace("$", r"\$"), loc="left", fontsize=8, pad=2)
        detail.step(t[close], plan.dither[close, i], where="post", linewidth=0.9, color="C1")
        for axes, label in ((whole, "target within the logged range (grey)"), (detail, "its dither")):
            axes.margins(x=0)
            bottom = i % rows == rows - 1 or i == count - 1
            axes.tick_params(labelsize=8, labelbottom=bottom)
            axes.set_xlabel(f"{label}, against time (s)" if bottom else "", fontsize=9)
    figure.savefig(path)
