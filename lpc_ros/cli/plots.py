"""The plot of a closed-loop run."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from lpc_ros.sim.loop import Run


def check_plot_path(path: Path) -> None:
    """Refuse now what would otherwise fail only after the run."""
    if path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise ValueError(f"cannot tell the image format of {path}: end its name in .png, .svg or .pdf")
    if not path.parent.is_dir():
        raise ValueError(f"cannot write {path}: the folder {path.parent} does not exist")


def plot_run(
    run: Run,
    states: Sequence[str],
    inputs: Sequence[str],
    title: str,
    path: Path,
    events: Mapping[str, float] | None = None,
) -> None:
    """Draw the first len(states) states with their references, their errors and the inputs."""
    figure = Figure(figsize=(9, 4.6), dpi=110, constrained_layout=True)
    top, middle, bottom = figure.subplots(3, sharex=True, gridspec_kw={"height_ratios": [2.2, 1, 1]})
    errors = np.abs(run.x - run.r)
    for i, name in enumerate(states):
        top.plot(run.t, run.x[:, i], label=name, linewidth=2)
        middle.plot(run.t, errors[:, i], linewidth=1)
    references = top.plot(run.t, run.r[:, : len(states)], "k--", linewidth=0.9)
    references[0].set_label("reference")
    for i, name in enumerate(inputs):
        bottom.step(run.t, run.u[:, i], where="post", label=name, color=f"C{i + 2}", linewidth=1.2)
    for name, time in (events or {}).items():
        middle.annotate(f"  {name}", (time, 0.8), xycoords=("data", "axes fraction"), color="0.3")
        for axes in figure.axes:
            axes.axvline(time, color="0.5", linestyle=":")
    top.set(title=title, ylabel="state")
    shown = errors[:, : len(states)]
    middle.set(ylabel="|error|", ylim=(1e-4, 2 * shown[np.isfinite(shown)].max(initial=0.1)), yscale="log")
    bottom.set(ylabel="input", xlabel="time (s)")
    for axes in figure.axes:
        axes.grid(alpha=0.3)
        axes.margins(x=0)
    for axes in (top, bottom):
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    figure.savefig(path)
