"""What to start for a simulated example, shared by its launch file and `lpc demo`. Needs no ROS."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from lpc_ros.control.options import options
from lpc_ros.control.settings import Settings
from lpc_ros.nodes.logic.parameters import NodeSettings, build, check_names, split
from lpc_ros.nodes.parameter_files import write_sections
from lpc_ros.nodes.simulators.parameters import CONTROLLER, parameters
from lpc_ros.sim import base
from lpc_ros.sim.collect import collect
from lpc_ros.sim.options import ArmOptions, BaseOptions, PlantOptions, SimOptions

SIMULATORS: dict[str, tuple[str, type[SimOptions]]] = {
    "arm": ("arm_sim", ArmOptions),
    "base": ("base_sim", BaseOptions),
}


@dataclass(frozen=True)
class Example:
    """The validated parameters of a simulator and its controller."""

    simulator: str
    sim: SimOptions
    node: NodeSettings
    settings: Settings

    def executables(self) -> list[str]:
        """The simulator comes first. The guard watches the wall clock, which lock-step has left behind."""
        guarded = self.node.hardware and not self.sim.lock_step
        return [self.simulator, CONTROLLER, *["command_guard"] * guarded]

    def parameters(self) -> dict[str, dict[str, Any]]:
        """The ROS parameters of each executable that has any."""
        return {
            self.simulator: _changed(self.sim),
            CONTROLLER: _changed(self.node) | _changed(self.settings) | {"use_sim_time": self.sim.lock_step},
        }

    def write_parameters(self, folder: Path) -> Path:
        """Write one parameter file for all the executables."""
        sections = {f"/**/{name}": values for name, values in self.parameters().items()}
        return write_sections(sections, folder / "parameters.yaml")


def _changed(table: Any) -> dict[str, Any]:
    return {name: value for name, value in asdict(table).items() if value != options(table)[name].default}


def prepare(
    name: str,
    folder: Path,
    params_file: Path | str | None = None,
    controller: Mapping[str, Any] | None = None,
    simulator: Mapping[str, Any] | None = None,
) -> Example:
    """Set up the example `name`, with overrides for each node. With no dataset, record one in `folder`."""
    node, settings = split(parameters(name, CONTROLLER, params_file, controller))
    executable, table = SIMULATORS.get(name, ("plant_sim", PlantOptions))
    values = parameters(name, executable, params_file, simulator)
    check_names(values, table)
    sim: SimOptions = build(table, {"dt": node.dt, "preview": settings.horizon} | values)
    plant = sim.build() if isinstance(sim, PlantOptions) else None
    if not (node.dataset or node.explore_amplitude or isinstance(sim, ArmOptions)):
        log = collect(plant, seed=sim.seed) if plant else base.joystick_log(node.dt, sim.noise, sim.seed)
        np.savez(file := folder / "dataset.npz", x=log.x, u=log.u, x_next=log.x_next)
        node = replace(node, dataset=(str(file),))
    return Example(executable, sim, node, settings)
