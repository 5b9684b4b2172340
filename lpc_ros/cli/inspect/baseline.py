"""The error of the controller that made the log, where the log has its reference."""

from __future__ import annotations

import argparse
from contextlib import suppress
from typing import Any

import numpy as np

from lpc_ros.control.cost import wrap
from lpc_ros.control.transitions import Transitions
from lpc_ros.data.assessment.verdict import Assessment
from lpc_ros.data.dataset import Dataset, read_dataset

_WANTED = {":feedback.positions[": ":reference.positions[", ":actual.positions[": ":desired.positions["}


def read_reference(
    args: argparse.Namespace, files: list[dict[str, Any]], dataset: Dataset
) -> Transitions | None:
    """States as `x` and their references as `u`: those of `--reference`, or of a trajectory controller."""
    paths = [file["path"] for file in files if file["kind"] != "pool"]  # a pool has no other signals

    def read(states: list[str], references: list[str]) -> Transitions:
        # At the state's own period, as a longer one would average the reference.
        period = dataset.row_period
        return read_dataset(paths, period, states, references, args.time, True, period).transitions

    if args.reference:
        if not paths:
            raise ValueError("--reference needs a bag or a table, as a pool holds only states and inputs")
        found = read(args.track or args.state, args.reference)
        if found.u.shape[1] > found.x.shape[1]:
            raise ValueError(
                f"--reference names {found.u.shape[1]} signals; expected at most {found.x.shape[1]}"
            )
        return found
    pairs = {
        name: name.replace(measured, wanted)
        for name in dataset.transitions.state_names
        for measured, wanted in _WANTED.items()
        if measured in name
    }
    with suppress(ValueError):  # some controllers leave the reference empty
        return read(list(pairs), list(pairs.values())) if pairs and paths else None
    return None


def compare(reference: Transitions | None, assessment: Assessment) -> list[dict[str, Any]]:
    """For each tracked state that had a reference, its RMS error in the log and in the rehearsal."""
    trial, kinds, data = assessment.trial, assessment.kinds, assessment.data
    if trial is None or kinds is None:
        return []
    names = [name.lstrip("/") for name in data.state_names]
    # A position command is a reference too.
    errors = {j: data.u[:, i] - data.x[:, j] for i, j in enumerate(kinds.servo_states) if j >= 0}
    if reference is not None:
        for name, x, wanted in zip(reference.state_names, reference.x.T, reference.u.T, strict=False):
            errors[names.index(name.lstrip("/"))] = wanted - x
    found, ours = [], trial.rehearsal.error
    for j in (j for j in sorted(errors) if trial.tracked[j]):
        error = float(np.sqrt(np.mean(wrap(errors[j][:, None], [0] * (j in assessment.angles)) ** 2)))
        entry = {"name": data.state_names[j], "error": error, "expected_error": float(ours[j])}
        found.append(entry | {"beaten": bool(ours[j] < error)})
    return found
