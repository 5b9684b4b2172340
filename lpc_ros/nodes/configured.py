"""The controller that a parameter file describes, for use from Python. Needs no ROS."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

from lpc_ros.control.controller import Controller
from lpc_ros.control.options import SettingError
from lpc_ros.nodes.controller.datasets import load
from lpc_ros.nodes.logic.parameters import split
from lpc_ros.nodes.parameter_files import read_sections


def load_controller(params_file: Path | str) -> Controller:
    """The `Controller` of a config of `lpc_controller`, such as `lpc inspect` writes, fitted to its dataset.

    Raises `ValueError` if the file is not such a config, or if its dataset cannot be read.
    """
    values: dict[str, Any] = {}
    for name, section in read_sections(params_file).items():
        if name.rpartition("/")[2] in ("lpc_controller", "*", "**"):
            values |= section
    if not values:
        raise SettingError(f"{params_file} has no section for lpc_controller")
    node, settings = split(values)
    data = load(node, lambda _: None, warnings.warn)
    if data is None:
        raise SettingError(f"{params_file} names no dataset, and only the node can start by exploring")
    return Controller(settings, data)
