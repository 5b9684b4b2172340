from types import SimpleNamespace

import numpy as np
import pytest

from lpc_ros.data.signals import Signal
from lpc_ros.nodes.logic.sensing.states import StateReader
from lpc_ros.nodes.logic.sensing.timing import ArrivalClock, Pacer

DT = 0.05


def paced(times, message, angles=()):
    """For each tick its grid time, its state and the periods since the last."""
    states, pacer, ticks = StateReader([Signal.parse("js:position")], 1, DT, 3 * DT), Pacer(DT, angles), []
    for time in times:
        pacer.add(sample := states.add("js", message(time), time))
        if pacer.is_due(sample):
            _, x, lag, periods = pacer.tick(sample)
            ticks.append((time - lag, x[0], periods or 1.0))
    return np.array(ticks).T


@pytest.mark.parametrize(("rate", "jitter"), [(28, 0.0), (28, 0.3), (50, 0.0), (23, 0.05)])
def test_an_uneven_heading_is_brought_onto_the_grid_also_where_it_wraps(joints, rate, jitter):
    times = 10 + np.cumsum(1 + np.random.default_rng(0).uniform(-jitter, jitter, 400)) / rate
    grid, x, periods = paced(times, lambda t: joints(t, a=np.angle(np.exp(3j * t))), angles=[0])
    np.testing.assert_allclose(np.exp(1j * x), np.exp(3j * grid), atol=1e-6)
    np.testing.assert_allclose(periods[40:], 1, atol=1e-6)


def test_nothing_is_interpolated_across_a_hole(joints):
    times = np.delete(10 + np.arange(200) / 28, [100, 101, 102])
    assert np.count_nonzero(paced(times, lambda t: joints(t, a=t))[2, 40:] > 1.5) == 1


@pytest.mark.parametrize(("period", "jitter"), [(DT, 0.4), (1.15 * DT, 0.0), (DT / 4, 0.0)])
def test_even_states_and_unstamped_ones_at_the_control_rate_are_used_as_they_are(period, jitter):
    times = period * np.arange(300) + np.random.default_rng(0).uniform(0, jitter * DT, 300)
    _, x, _ = paced(times, lambda t: SimpleNamespace(position=[t]))
    assert np.isin(x, times).all()


@pytest.mark.parametrize("reports_takes", [True, False])
@pytest.mark.parametrize(("skew", "error"), [(0.0, 5e-4), (0.02, 3e-3), (-0.02, 3e-3), (1e4, 3e-3)])
def test_arrivals_are_found_from_send_times_and_the_times_of_the_takes(skew, error, reports_takes):
    arrivals, looks, clock = 1 + DT * np.arange(200), 0.0137 * np.arange(900), ArrivalClock()
    looks = np.delete(looks, np.s_[500:550])  # a pause, as for a fit
    taken = np.searchsorted(looks, arrivals)
    found = [
        clock.arrival(t - 2e-4 + skew, reports_takes * looks[i], (looks[i - 1], looks[i], looks[i]))
        for t, i in zip(arrivals, taken, strict=True)
    ]
    assert np.abs(found - arrivals)[20:].max() < error


def test_a_message_that_arrives_during_a_read_keeps_its_place_behind_one_that_arrived_before():
    clock, read = ArrivalClock(), (1.0, 1.0137, 1.0140)
    assert clock.arrival(1.010, 1.0136, read) == 1.0136
    assert clock.arrival(1.011, 1.0138, read) == 1.0138
