"""The source of commands: an explorer until the data is good enough, and the controller from then on."""

from __future__ import annotations

from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from lpc_ros.control.controller import Controller
from lpc_ros.control.cost import wrap
from lpc_ros.control.explore.explorer import Explorer, handover
from lpc_ros.control.limits import per_signal
from lpc_ros.control.options import SettingError
from lpc_ros.control.settings import Settings
from lpc_ros.control.transitions import Array, DataError, Transitions
from lpc_ros.nodes.logic.parameters import NodeSettings

HANDOVER_PERIOD = 50  # ticks between attempts to hand over
LEAD_MARGIN = 1.25  # times the largest lead in the data, which leaves room for a heavier load


def lead_limit(node: NodeSettings, settings: Settings, data: Transitions) -> dict[str, Any]:
    """Settings that limit the lead of targets which only `safe_hold` declares, as the data shows it."""
    joints, (n, m) = np.array(node.safe_hold), (data.x.shape[1], data.u.shape[1])
    if settings.servo_states or settings.method == "direct" or len(joints) != m or joints.max() >= n:
        return {}
    lead = LEAD_MARGIN * np.abs(data.u - data.x[:, joints]).max(axis=0, initial=0)
    known = (lead > 0) & ~np.isin(joints, settings.angles)  # a reading that wraps says nothing of the lead
    return {"servo_states": node.safe_hold, "input_lead_max": np.where(known, lead, np.inf).tolist()}


class CommandSource:
    """Raises DataError when `data` cannot be learned from and exploring is not allowed."""

    def __init__(self, node: NodeSettings, settings: Settings, data: Transitions | None) -> None:
        self.settings, self._node = settings, node
        self.controller: Controller | None = None
        self.explorer: Explorer | None = None
        self._earlier = [] if data is None else [data]  # kept even if it is too poor to control from
        self._fitting: Future[Controller] | None = None
        self._worker = ThreadPoolExecutor(1)
        self._explored = 0  # ticks
        self._shortcoming = ""
        self._implied: dict[str, Any] = {}  # settings that the parameters leave to the data
        try:
            if data is not None:
                implied = lead_limit(node, settings, data)
                self.controller = Controller(replace(settings, **implied), data)
                self.settings, self._implied = self.controller.settings, implied
        except DataError:
            if not node.explore_amplitude:
                raise

    def start(self) -> None:
        """Prepare for an activation, or raise ValueError with the reason against it."""
        if self.controller is None and not self._node.explore_amplitude:
            raise DataError(
                "there is no data to learn from: set dataset, or explore_amplitude to gather some"
            )
        self._explored, self._shortcoming = 0, ""

    def finish(self) -> None:
        """End an activation. The next one explores afresh, around wherever the plant then stands."""
        self._earlier = self._gathered()
        self.explorer = self._fitting = None

    def step(self, x: Array, reference: Array, standing: Array) -> Array:
        """The next command, given the one `standing` on the plant. DataError when exploring has failed."""
        if self._fitting is not None and self._fitting.done():
            fitted, self._fitting = self._fitting, None
            try:
                self.controller, self.explorer = fitted.result(), None
                self.controller.reset(standing)
            except DataError as error:
                self._shortcoming = str(error)
        if self.controller is not None:
            return self.controller.step(x, reference)

        if self.explorer is None:
            amplitude = per_signal(self._node, "explore_amplitude", len(standing), 0.0)
            self.explorer = Explorer(self.settings, amplitude, standing)
        self._explored += 1
        if self._fitting is None and self._explored * self._node.dt > self._node.explore_limit:
            lacking = self._shortcoming or self.explorer.status
            raise DataError(f"exploring gave up after {self._node.explore_limit:g} s: {lacking}")
        if self._fitting is None and self.explorer.enough and self._explored % HANDOVER_PERIOD == 0:
            # A fit takes many periods, during which the plant must not be left alone.
            self._fitting = self._worker.submit(
                handover, Transitions.concatenate(self._gathered()), self.settings
            )
        return self.explorer.step(x)

    def holding_command(self, x: Array) -> Array | None:
        """The command that by the model holds the plant at rest at `x`; None without a model that says so."""
        if self.controller is None:
            return None
        with np.errstate(all="ignore"), suppress(ArithmeticError, ValueError):
            command = self.controller.holding_command(x)
            return command if np.isfinite(command).all() else None
        return None

    def largest_steps(self) -> Array | None:
        """The most that each state (n,) has been seen to change in a tick; None before there is a model."""
        if self.controller is None:
            return None
        steps = np.vstack([data.x_next - data.x for data in (*self._earlier, self.controller.transitions())])
        return np.abs(wrap(steps, self.settings.angles)).max(axis=0)

    def input_name(self, index: int) -> str:
        """What the controller's own warnings call an input."""
        return self._earlier[0].input_names[index] if self._earlier else f"u[{index}]"

    def override(self, command: Array) -> None:
        """Say that `command` acted since the last step. An explorer can only learn from its own."""
        if self.controller is not None:
            self.controller.override(command)

    def overrun(self, periods: float) -> None:
        if self.controller is not None:
            self.controller.overrun(periods)

    def roll_back(self) -> None:
        if self.controller is not None:
            self.controller.roll_back()

    def interrupt(self) -> None:
        if source := self.controller or self.explorer:
            source.interrupt()

    def reset(self, command: Array) -> None:
        if source := self.controller or self.explorer:
            source.reset(command)

    def completed(self, settings: Settings) -> Settings:
        """`settings` as they are used here."""
        return replace(settings, **self._implied)

    def retune(self, settings: Settings) -> None:
        if settings == self.settings:
            return
        if self.explorer is not None:
            raise SettingError("weights and limits cannot change while exploring: deactivate first")
        if self.controller is not None:
            self.controller.retune(settings)
        self.settings = settings

    def transitions(self) -> Transitions | None:
        """A copy of all that has been learned."""
        if self.controller is not None:
            return self.controller.transitions()
        return Transitions.concatenate(parts) if (parts := self._gathered()) else None

    def _gathered(self) -> list[Transitions]:
        parts = list(self._earlier)
        if self.explorer is not None:
            with suppress(DataError):  # nothing recorded yet
                parts.append(self.explorer.transitions())
        return parts
