"""Whether a message is fresh, as its stamp shows.

A message's age is the node's clock minus its stamp, and may be `timeout` at most. A sensor with a clock of
its own cannot show an age, so each of its messages is compared with the one before.
"""

from __future__ import annotations

import math
from typing import NamedTuple

SEVERAL = 3  # stamps in a row that must agree on a clock other than the node's
CHANGE = 0.5  # s for which they must agree if they replace a clock; a queue empties faster than that
OWN_CLOCK = 60.0  # s; a smaller lag may be a delay, and not a difference between clocks
DRIFT = 1e-3  # s per s by which two sound clocks may part


class _Run(NamedTuple):
    """Stamps in a row that were not believed, but agree with each other."""

    lag: float
    began: float
    length: int


class StampClock(NamedTuple):
    """What is known of the clock behind one signal's stamps. A lag is an arrival minus its stamp."""

    shared: bool | None = None  # whether it is the node's clock; None until a stamp has been believed
    stamp: float = -math.inf  # the newest that was believed
    lag: float = 0.0  # of that stamp
    offset: float = 0.0  # added to a stamp to put it on the node's clock
    least_lag: float = math.inf
    run: _Run | None = None
    believed: bool = True  # the last message

    def after(self, stamp: float, now: float, timeout: float, declared: str) -> StampClock:
        """The clock after one more message. `declared` is the parameter `stamp_clock`."""
        lag, in_order = now - stamp, stamp > self.stamp
        fresh = declared != "sensor" and abs(lag) <= timeout
        if fresh and in_order and self.shared is not False:
            return StampClock(True, stamp, lag)
        # A delay stays a delay however long it lasts.
        if declared == "node" or (self.shared and lag >= 0 and (in_order or lag < OWN_CLOCK)):
            return self._replace(run=None, believed=False)
        if in_order and self.shared is not None and abs(lag - self.lag) <= timeout:
            return self._believing(stamp, lag, fresh, timeout)
        run = self.run if self.run and abs(lag - self.run.lag) <= timeout else _Run(lag, now, 0)
        lasted = self.shared is None or fresh or now - run.began >= max(CHANGE, timeout)
        if run.length + 1 >= SEVERAL and lasted:
            return self._believing(stamp, lag, fresh, timeout)
        return self._replace(run=run._replace(length=run.length + 1), believed=False)

    def doubt(self, timeout: float) -> str:
        """How stamps on another clock suggest a delay, or ''."""
        if timeout < self.offset < OWN_CLOCK:
            return f"are {self.offset:.2g} s behind"
        slipped = self.lag - self.least_lag
        return f"have fallen {slipped:.2g} s further behind" if slipped > timeout else ""

    def _believing(self, stamp: float, lag: float, fresh: bool, timeout: float) -> StampClock:
        if fresh:
            return StampClock(True, stamp, lag)
        # The offset changes seldom, so that the stamps and not the arrivals set the spacing of states.
        offset = self.offset if self.shared is False and abs(lag - self.offset) <= timeout else lag
        least = min(lag, self.least_lag + DRIFT * (stamp - self.stamp)) if stamp > self.stamp else lag
        return StampClock(False, stamp, lag, offset, least)
