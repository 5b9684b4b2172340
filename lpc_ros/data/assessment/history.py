"""How many past ticks the controller needs: one search, by the error on held-out data."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from lpc_ros.control.controller import MAX_WINDOW
from lpc_ros.control.cost import wrap
from lpc_ros.control.transitions import Transitions
from lpc_ros.data.assessment.delay import Delay, possible_delay
from lpc_ros.data.assessment.held_out import Folds, HeldOut

MOST_EXTRA = 3  # ticks beyond the delay, for states that are not measured
LONG_EXTRA = 12  # ticks beyond the delay, for a slow lag behind a noisy sensor
CHEAP_WINDOW, ROWS_PER_ENTRY = 64, 10  # so long a history is only tried where it is cheap and cannot overfit
WORTHWHILE = 1.2  # factor by which more history must cut the error; averaging sensor noise gains about this
NEGLIGIBLE = 0.005  # share of a state's RMS step below which an error does not matter to control


def window_history(data: Transitions) -> int:
    """The longest history that the controller accepts for these signals."""
    return MAX_WINDOW // (data.x.shape[1] + data.u.shape[1]) - 1


def _supported_history(data: Transitions) -> int:
    """The longest that also leaves a third of the rows, and three rows for each entry of the window."""
    width = data.x.shape[1] + data.u.shape[1]
    rows = (len(data.rows_with_past(history)) for history in range(1, window_history(data) + 1))
    return sum(
        count >= max(len(data) / 3, 3 * width * (history + 1)) for history, count in enumerate(rows, 1)
    )


def choose_history(
    data: Transitions, delays: Sequence[Delay], angles: Sequence[int], efforts: bool = False
) -> tuple[int, HeldOut | None]:
    """The shortest history that covers the delays and predicts held-out data about as well as a long one.

    Also returns how well it predicts, or None if no part of the log can be held out.
    """
    histories = _candidates(data, delays, efforts)
    folds = Folds(data, angles, histories[0], histories[-1])
    if folds.untested and histories[1:]:  # the log may be too short only for the long history
        shortest = Folds(data, angles, histories[0], histories[0])
        if shortest.count > folds.count:
            folds, histories = shortest, histories[:1]
    if not folds.count:
        return histories[0], None
    floor = NEGLIGIBLE * np.sqrt(np.mean(wrap(data.x_next - data.x, list(angles)) ** 2, axis=0)) + 1e-300

    def beaten(history: int) -> bool:
        """Whether the longest clearly errs less far ahead, or else near and not clearly more far ahead."""
        ratios = (folds.errors(history) + floor) / (folds.errors(histories[-1]) + floor)
        near, far = np.log(ratios).mean(axis=(0, 2))[[0, -1]] / np.log(WORTHWHILE)
        return bool(far > 1 or (near > 1 and far > -1))

    history = next((each for each in histories[:-1] if not beaten(each)), histories[-1])
    return history, folds.held_out(history)


def _candidates(data: Transitions, delays: Sequence[Delay], efforts: bool) -> list[int]:
    """The histories to compare, in ascending order."""
    most, width = _supported_history(data), data.x.shape[1] + data.u.shape[1]
    # With no history, the fit of a log under feedback makes an arm whose joints stick shake at most tunings.
    # Feedback also hides a short delay, which a loop on `efforts` stands only if it can learn it.
    feedback = np.mean(data.u[1:] != data.u[:-1]) > 0.5
    least = min(max(possible_delay(delays), int(feedback) * (MOST_EXTRA if efforts else 1)), most)
    cheap = min(least + LONG_EXTRA, min(CHEAP_WINDOW, len(data) // ROWS_PER_ENTRY) // width - 1)
    longest = min(max(least, cheap, max(each.ticks or 0 for each in delays) + MOST_EXTRA), most)
    return [*range(least, longest)[: MOST_EXTRA + 1], longest]
