"""The phases of the control loop, and the transitions between them. docs/nodes.md draws this table."""

from typing import Literal

Phase = Literal["inactive", "waiting", "exploring", "controlling", "stopped", "tripped"]

NEXT: dict[Phase, tuple[Phase, ...]] = {
    "inactive": ("waiting",),
    "waiting": ("exploring", "controlling", "stopped", "tripped", "inactive"),
    "exploring": ("controlling", "stopped", "tripped", "inactive"),
    "controlling": ("stopped", "tripped", "inactive"),
    "stopped": ("exploring", "controlling", "tripped", "inactive"),
    "tripped": ("inactive",),
}
DRIVING = ("exploring", "controlling")  # each tick sends a new command
HALTED = ("stopped", "tripped")  # the safe command is repeated
DORMANT = ("inactive", "tripped")  # no state leads to a tick
