"""The controller that a parameter file describes, for use from Python. Needs no ROS."""

from __future__ import annotations

import warnings
from dataclasses import replace
from pathlib import Path

from lpc_ros.control.controller import Controller
from lpc_ros.control.options import SettingError
from lpc_ros.nodes.controller.datasets import load
from lpc_ros.nodes.logic.command_source import lead_limit
from lpc_ros.nodes.logic.parameters import split
from lpc_ros.nodes.parameter_files import read_sections


def load_controller(params_file: Path | str) -> Controller:
    """The `Controller` of a config of `lpc_controller`, such as `lpc inspect` writes, fitted to its dataset.

    Raises `ValueError` if the file is not the config of one controller, or if its dataset cannot be read.
    """
    sections = read_sections(params_file)
    names = [name for name in sections if name.rpartition("/")[2] in ("lpc_controller", "*", "**")]
    if not names:
        raise SettingError(f"{params_file} has no section for lpc_controller")
    if len(nodes := [name for name in names if "*" not in name]) > 1:
        raise SettingError(f"{params_file} has sections for {' and '.join(nodes)}; give each its own file")
    node, settings = split({key: value for name in names for key, value in sections[name].items()})
    data = load(node, lambda _: None, warnings.warn)
    if data is None:
        raise SettingError(f"{params_file} names no dataset, and only the node can start by exploring")
    return Controller(replace(settings, **lead_limit(node, settings, data)), data)
