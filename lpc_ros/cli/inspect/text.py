"""The report of `lpc inspect` in words: the same content as its JSON."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import Any

from lpc_ros.cli.inspect.listing import aligned, format_listing, format_next_step
from lpc_ros.cli.inspect.tuning import format_tuning
from lpc_ros.data.dataset import describe_losses

_VERDICTS = {
    "good": "good. The controller can learn the plant from this data, within the ranges above.",
    "weak": "weak. The controller will start on this data, but may control poorly.",
    "unusable": "unusable. The controller cannot learn the plant from this data.",
}


def format_report(report: dict[str, Any]) -> str:
    judged = "verdict" in report
    lines = [line for file in report["files"] for line in format_listing(file, with_signals=not judged)]
    warnings = [f"{file['path']}: {text}" for file in report["files"] for text in file["warnings"]]
    # Loading may settle what the listing had to leave open, so its warnings replace the listing's.
    lines += [f"Warning: {text}" for text in report.get("warnings", warnings)]
    lines += _assessment(report) if judged else format_next_step(report)
    return "\n".join(map(printable, lines))


def printable(text: str) -> str:
    """Names come from the file, and must not be able to steer the terminal."""
    return "".join(c if c.isprintable() else "?" for c in text)


def _assessment(report: dict[str, Any]) -> Iterator[str]:
    dt, runs = report["dt"], report["runs"]
    yield (
        f"Transitions{f' at dt = {dt:g} s' if dt else ''}: {report['transitions']} kept, "
        f"in {runs} unbroken run{'s' * (runs != 1)}; {sum(report['dropped'].values())} dropped"
        + (f" ({losses})." if (losses := describe_losses(Counter(report["dropped"]))) else ".")
    )
    yield ""
    yield "Excitation (own: the share of an input's variation that the other signals do not explain)"
    rows = [
        (
            each["name"],
            *(f"{each[key]:.4g}" for key in ("min", "max", "std")),
            str(each["changes"]),
            f"{each['independent_share']:.0%}",
            _delay(each, dt),
        )
        for each in report["inputs"]
    ]
    yield from aligned(("input", "min", "max", "std", "changes", "own", "delay"), rows)
    for pair in report["inputs_moving_together"]:
        yield f"  {' and '.join(pair['inputs'])} move together (correlation {pair['correlation']:+.2f})"
    if steps := len(report["states"][0]["prediction_error"]):
        yield from _prediction(report, steps)
    if report["rehearsal"]:
        yield ""
        yield from format_tuning(report["rehearsal"], dt, verbose=True)
    yield ""
    yield from report["notes"]
    yield f"Verdict: {_VERDICTS[report['verdict']]}"
    yield from (f"  - {advice}" for advice in report["advice"])


def _prediction(report: dict[str, Any], steps: int) -> Iterator[str]:
    shown = sorted({1, (steps + 1) // 2, steps})
    yield ""
    yield 'RMS prediction error on held-out data: the model / "the state stays put"'
    rows = [
        (
            each["name"],
            *(f"{each[key]:.4g}" for key in ("min", "max")),
            *(f"{each['prediction_error'][s - 1]:.3g} / {each['stays_put_error'][s - 1]:.3g}" for s in shown),
        )
        for each in report["states"]
    ]
    yield from aligned(("state", "min", "max", *(f"{_ticks(s)} ahead" for s in shown)), rows)
    angles = [i for i, each in enumerate(report["states"]) if each["angle"]]
    yield ""
    yield f"Suggested history: {report['history']}" + (f", angles: {angles}" if angles else "")


def _ticks(count: int) -> str:
    return f"{count} tick{'s' * (count != 1)}"


def _delay(signal: dict[str, Any], dt: float | None) -> str:
    if (ticks := signal["delay_ticks"]) is None:
        return "unknown"
    if signal["smooth"] and not ticks:
        return "cannot be told from this log"
    return _ticks(ticks) + (f" ({ticks * dt:g} s)" if ticks and dt else "")
