"""The parameters of the simulator nodes."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from lpc_ros.control.options import BOOLEAN, INTEGER, NUMBER, NUMBERS, TEXT, SettingError, option, validate
from lpc_ros.sim import references
from lpc_ros.sim.plants import PLANTS, Plant

SHAPES = ("paper", "constant", "steps", "sine")


@dataclass(frozen=True)
class SimOptions:
    dt: float = option(0.1, NUMBER, "Seconds of simulated time in each step of the plant.", minimum=0.001)
    duration: float = option(
        0.0, NUMBER, "Seconds of the task after which the simulator exits. With 0 it runs on.", minimum=0
    )
    deactivate_at_end: bool = option(
        False,
        BOOLEAN,
        "After duration, deactivate lpc_controller before exiting, so that it misses no state.",
    )
    lock_step: bool = option(
        False, BOOLEAN, "Publish /clock, and step the plant as soon as each command arrives."
    )
    noise: float = option(0.0, NUMBER, "Standard deviation of the noise on each published state.", minimum=0)
    seed: int = option(0, INTEGER, "Seed of the sensor noise, and of any random data or motion.", minimum=0)
    trace: str | None = option(None, TEXT, "CSV file for the true state, reference and input of each step.")

    def __post_init__(self) -> None:
        validate(self)


@dataclass(frozen=True)
class ArmOptions(SimOptions):
    dt: float = option(0.02, NUMBER, "Seconds of simulated time in each step of the plant.", minimum=0.001)
    payload: float = option(
        0.5,
        NUMBER,
        "Kilograms added at the arm's tip once it has followed one period of its trajectory.",
        minimum=0,
    )


@dataclass(frozen=True)
class Arm6Options(SimOptions):
    dt: float = option(
        0.02,
        NUMBER,
        "Seconds in each step of the arm. Its PD needs 50 Hz or more.",
        minimum=0.001,
        maximum=0.02,
    )
    noise: float = option(
        1e-4,
        NUMBER,
        "Standard deviation of the noise on each angle, in rad. Each rate has 50 times as much.",
        minimum=0,
    )
    motion: str = option(
        "waypoints",
        TEXT,
        "What the arm does until it is sent a trajectory: move between random poses, follow a periodic wave, "
        "or stand still.",
        choices=("waypoints", "wave", "still"),
    )
    activate_at: float | None = option(
        None,
        NUMBER,
        "Seconds after which the simulator activates lpc_controller. If unset, it never does.",
        positive=True,
    )


@dataclass(frozen=True)
class BaseOptions(SimOptions):
    noise: float = option(
        0.002, NUMBER, "Standard deviation of the noise on the odometry, in m, rad, m/s and rad/s.", minimum=0
    )
    path: str = option(
        "eight",
        TEXT,
        "The path that the simulator publishes on the topic plan: a figure of eight, a line, or none.",
        choices=("eight", "line", "none"),
    )


@dataclass(frozen=True)
class PlantOptions(SimOptions):
    plant: str = option("vdp", TEXT, "Which of the paper's three plants is simulated.", choices=tuple(PLANTS))
    preview: int = option(
        10, INTEGER, "How many future steps each reference message holds, after the present one.", minimum=0
    )
    reference_shape: str = option(
        "paper",
        TEXT,
        "The reference to publish: the paper's for this plant, a constant, steps or a sine.",
        choices=SHAPES,
    )
    reference_levels: tuple[float, ...] = option(
        (0.5, 0.0, -0.5, 0.0),
        NUMBERS,
        "The states that a reference of steps visits, row by row. A constant reference is the first row.",
    )
    reference_hold: float = option(
        5.0,
        NUMBER,
        "Seconds for which a reference of steps stays on each of reference_levels.",
        positive=True,
    )
    reference_amplitude: float = option(
        1.0, NUMBER, "Amplitude of the reference when reference_shape is sine."
    )
    reference_frequency: float = option(
        1.0, NUMBER, "Frequency of the reference in rad/s when reference_shape is sine.", positive=True
    )

    def build(self) -> Plant:
        """The plant, with the chosen reference."""
        plant = PLANTS[self.plant]
        n, given = len(plant.start), len(self.reference_levels)
        if given % n:
            raise SettingError(f"reference_levels has {given} values; expected rows of {n}, one per state")
        levels = np.reshape(self.reference_levels, (-1, n))
        shapes = {
            "paper": plant.reference,
            "constant": references.constant(levels[0]),
            "steps": references.steps(levels, self.reference_hold),
            "sine": references.sine(self.reference_amplitude, self.reference_frequency),
        }
        return replace(plant, reference=shapes[self.reference_shape])
