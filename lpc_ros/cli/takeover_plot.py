"""The plot of the six-joint arm's takeover."""

from pathlib import Path

from matplotlib.figure import Figure

from lpc_ros.sim import arm6
from lpc_ros.sim.loop import Run


def plot_takeover(
    run: Run, result: arm6.Takeover, rival_run: Run, rival: arm6.Takeover, title: str, path: Path
) -> None:
    """Draw the angles, errors and torques of our takeover, and the errors of the same one by the rival."""
    figure, n = Figure(figsize=(9, 6.2), dpi=110, constrained_layout=True), len(arm6.JOINTS)
    angles, ours, theirs, torques = figure.subplots(
        4, sharex=True, gridspec_kw={"height_ratios": [2, 3, 3, 2]}
    )
    angles.plot(run.t, run.x[:, :n], linewidth=1.2)
    angles.set(title=title, ylabel="angle (rad)")
    theirs.sharey(ours)
    for axes, trace, takeover, name in (
        (ours, run, result, "lpc_ros"),
        (theirs, rival_run, rival, "PD + feed-forward"),
    ):
        axes.plot(trace.t, 1e3 * (trace.x - trace.r)[:, :n], linewidth=1)
        after = "lost" if takeover.lost else f"{1e3 * takeover.ours.error:.2g} mrad RMS"
        labels = {
            0.0: f"its own PD: {1e3 * takeover.pd.error:.2g} mrad RMS",
            takeover.time: f"{name}: {after}",
        }
        for start, text in labels.items():
            axes.annotate(f"  {text}", (start, 0.88), xycoords=("data", "axes fraction"), fontweight="bold")
        axes.set(ylabel="error (mrad)")
        axes.margins(y=0.2)
    ours.legend(angles.lines, arm6.JOINTS, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    torques.step(run.t, run.u[:, :n], where="post", linewidth=0.8)
    torques.set(ylabel="torque (N m)", xlabel="time (s)")
    for axes in figure.axes:
        axes.axvline(result.time, color="0.3", linestyle=":")
        axes.grid(alpha=0.3)
        axes.margins(x=0)
    figure.savefig(path)
