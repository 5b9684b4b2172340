"""The report of `lpc inspect` in words: the same content as its JSON."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from lpc_ros.cli.inspect.listing import aligned, format_listing, format_next_step
from lpc_ros.cli.inspect.tuning import format_tuning
from lpc_ros.data.assessment.advice import MOST_NAMES, PROBE, listed
from lpc_ros.data.assessment.kinds import AMBIGUOUS
from lpc_ros.data.dataset import describe_losses

MOST_WARNINGS = 3  # shown without --verbose

_VERDICTS = {
    "good": "good. The controller can learn the plant from this data, within the recorded ranges.",
    "weak": "weak. The controller will start on this data, but may control poorly.",
    "unusable": "unusable. The controller cannot learn the plant from this data.",
}
_STOPS = {
    "hold": " A stop holds the measured position.",
    "rest": " A stop sends what holds the plant still.",
    "zero": " A stop sends zero, or the limit nearest to it.",
}


def format_report(report: dict[str, Any], verbose: bool = False) -> str:
    """A listing, or else the verdict and what to do next, a summary, and if `verbose` every detail."""
    listing = [line for file in report["files"] for line in format_listing(file, "verdict" not in report)]
    warnings = [f"{file['path']}: {text}" for file in report["files"] for text in file["warnings"]]
    # Loading may settle what the listing had to leave open, so its warnings replace the listing's.
    warnings = [f"Warning: {text}" for text in report.get("warnings", warnings)]
    if "verdict" not in report:
        return "\n".join(map(printable, [*listing, *warnings, *format_next_step(report)]))
    if not verbose and len(warnings) > MOST_WARNINGS + 1:
        warnings[MOST_WARNINGS:] = [f"There are {len(warnings) - MOST_WARNINGS} more warnings."]
    lines = [*_verdict(report), "", *warnings, *_summary(report), *report["notes"]]
    if report["rehearsal"]:
        lines += ["", *format_tuning(report["rehearsal"], report["dt"], verbose), *_baseline(report, verbose)]
    lines += (
        ["", *listing, *_details(report)] if verbose else ["", "Add --verbose for a row on every signal."]
    )
    return "\n".join(map(printable, lines))


def printable(text: str) -> str:
    """Names come from the file, and must not be able to steer the terminal."""
    return "".join(c if c.isprintable() else "?" for c in text)


def _verdict(report: dict[str, Any]) -> Iterator[str]:
    yield f"Verdict: {_VERDICTS[report['verdict']]}"
    probed = [advice for advice in report["advice"] if advice.endswith(f": {PROBE}")]
    if len(probed) > 1:
        yield f"  - {PROBE}, because"
        yield from (f"      {advice.removesuffix(f': {PROBE}')}" for advice in probed)
    yield from (f"  - {advice}" for advice in report["advice"] if len(probed) < 2 or advice not in probed)
    for step in report["next"]:
        yield f"{step['description']}:"
        yield f"  {step['command_line']}"


def _summary(report: dict[str, Any]) -> Iterator[str]:
    dt, runs = report["dt"], report["runs"]
    yield (
        f"Transitions{f' at dt = {dt:g} s' if dt else ''}: {report['transitions']} kept, "
        f"in {runs} unbroken run{'s' * (runs != 1)}; {sum(report['dropped'].values())} dropped"
        + (f" ({losses})." if (losses := describe_losses(Counter(report["dropped"]))) else ".")
    )
    inputs, groups = report["inputs"], defaultdict(list)
    for each in (each for each in inputs if each["kind"]):
        groups[each["kind"], each["kind_reason"], each["at_stop"]].append(each["name"])
    for (kind, reason, stop), names in groups.items():
        which = "every input" if len(names) == len(inputs) > 1 else listed("input", names)
        yield f"Kind of command of {which}: {kind} ({reason}).{_STOPS.get(stop, '')}"
    if any(reason == AMBIGUOUS for _, reason, _ in groups):
        yield "  A speed loop would look the same. If these are speeds, add --command-kind velocity."
    if bands := [each["excited_hz"] for each in inputs if each["excited_hz"]]:
        low, high = np.median(bands, axis=0)
        yield (
            f"Excited: about {low:.2g} to {high:.2g} Hz, of the {0.5 / dt:.3g} Hz that this dt can show. "
            "The model is a guess above that band."
        )
    if known := sorted((e["effect_error"], e["name"]) for e in inputs if e["effect_error"] is not None):
        extremes = {_error(error): name for error, name in (known[0], known[-1])}
        ends = [
            f"{error} for {name if len(extremes) > 1 or not known[1:] else 'each'}"
            for error, name in extremes.items()
        ]
        yield f"Uncertainty of an input's effect: {'from ' * (len(ends) > 1)}{' to '.join(ends)}."


def _baseline(report: dict[str, Any], verbose: bool) -> Iterator[str]:
    found = report["old_controller"]
    if not verbose and len(found) > MOST_NAMES + 1:
        found = sorted(found, key=lambda each: each["error"] / max(each["expected_error"], 1e-300))[
            :MOST_NAMES
        ]
    rows = [(each["name"], f"{each['error']:.2g}", f"{each['expected_error']:.2g}") for each in found]
    if rows:
        which = f", for the {len(rows)} states that gain least" * (len(rows) < len(report["old_controller"]))
        yield f"RMS error beside that of the log's own controller{which}"
        yield from aligned(("state", "in the log", "rehearsed"), rows)


def _details(report: dict[str, Any]) -> Iterator[str]:
    dt = report["dt"]
    yield "Excitation (own: the share of an input's variation that the other signals do not explain)"
    rows = [
        (
            each["name"],
            *(f"{each[key]:.4g}" for key in ("min", "max", "std")),
            str(each["changes"]),
            f"{each['independent_share']:.0%}",
            "{:.2g} to {:.2g} Hz".format(*each["excited_hz"]) if each["excited_hz"] else "-",
            "-" if each["effect_error"] is None else _error(each["effect_error"]),
            _delay(each, dt),
        )
        for each in report["inputs"]
    ]
    yield from aligned(("input", "min", "max", "std", "changes", "own", "excited", "effect", "delay"), rows)
    for pair in report["inputs_moving_together"]:
        yield f"  {' and '.join(pair['inputs'])} move together (correlation {pair['correlation']:+.2f})"
    if steps := len(report["states"][0]["prediction_error"]):
        yield from _prediction(report, steps)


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


def _error(share: float) -> str:
    return f"±{max(share, 0.01):.0%}" if share < 1 else "over ±100%"


def _ticks(count: int) -> str:
    return f"{count} tick{'s' * (count != 1)}"


def _delay(signal: dict[str, Any], dt: float | None) -> str:
    if (ticks := signal["delay_ticks"]) is None:
        return "unknown"
    if signal["smooth"] and not ticks:
        return "cannot be told from this log"
    return _ticks(ticks) + (f" ({ticks * dt:g} s)" if ticks and dt else "")
