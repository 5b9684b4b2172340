"""Which transitions the pool keeps, and the range that they span."""

import copy

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from lpc_ros import Controller, Settings
from lpc_ros.control.learning.fit import fit
from lpc_ros.control.learning.pool import Pool, leverage_sample
from lpc_ros.control.learning.retention import Informative
from testbed.toys import cart, close_loop, samples

MODEL, Z, X_NEXT = fit(samples(lambda x, u: x + u, n=1, spread=1), 0, ())


def kept_after(first, offers, capacity, spacing):
    rows = dict(enumerate(first))
    policy = Informative(np.array(first, dtype=float)[:, None], capacity, spacing)
    rows |= {row: offers[i] for i, row in policy.admit(np.array(offers, dtype=float)[:, None])}
    return sorted(rows.values())


@pytest.mark.parametrize(
    ("capacity", "x", "kept"),
    [(4, 9, [[0, 1, 5, 9]]), (3, 9, [[0, 5, 9], [1, 5, 9]]), (3, 5.5, [[0, 1, 5]]), (4, 5.05, [[0, 1, 5]])],
)
def test_a_sample_takes_a_free_slot_or_that_of_a_more_redundant_one(capacity, x, kept):
    assert kept_after([0, 1, 5], [x], capacity, 0.1) in kept


def test_a_full_informative_pool_spreads_out():
    rng = np.random.default_rng(0)
    assert np.diff(kept_after(rng.uniform(0, 0.1, 10), rng.uniform(0, 1, 500), 10, 0.0)).min() > 0.05


@pytest.mark.parametrize("batch", [1, 16])
def test_each_choice_is_that_of_comparing_all_distances_afresh(batch):
    rng = np.random.default_rng(0)
    rows = list(rng.normal(0, 0.3, (10, 3)))
    policy = Informative(np.array(rows), 25, 0.4)
    for points in rng.normal(size=(320 // batch, batch, 3)):
        taken = dict(policy.admit(points))
        for i, point in enumerate(points):
            gaps, full = np.sort(cdist(rows, rows))[:, 1], len(rows) == 25
            assert (i in taken) == (cdist([point], rows).min() > max(0.4, full * gaps.min()))
            if i in taken:
                assert gaps[taken[i]] == gaps.min() if full else taken[i] == len(rows)
                rows[taken[i] : taken[i] + 1] = [point]


@pytest.mark.parametrize("policy", ["informative", "fifo"])
def test_reading_the_pool_does_not_change_what_it_keeps(policy):
    settings = Settings(1, 1, pool_policy=policy, pool_size=70)
    read, unread = (Pool(settings, copy.deepcopy(MODEL), Z, X_NEXT) for _ in range(2))
    for window in np.random.default_rng(0).uniform(-1.2, 1.2, (100, 4)):
        read.offer(window)
        unread.offer(window)
        assert len(read) >= len(Z)
    assert read.version == unread.version > 10
    np.testing.assert_array_equal(np.hstack([read.z, read.x_next]), np.hstack([unread.z, unread.x_next]))


@pytest.mark.parametrize(("x", "tested"), [(1.5, True), (-1.5, True), (9.0, False)])
def test_the_range_grows_at_once_and_the_models_only_where_its_products_were_tested(x, tested):
    model, window = copy.deepcopy(MODEL), np.array([0, x, 0, x])
    pool, features = Pool(Settings(1, 1), model, Z, X_NEXT), model.features
    assert pool.outside(window) and not pool.outside(np.array([9.0, 0, 9, 9]))
    pool.offer(window)
    assert not pool.outside(window)
    scaled = (x - features.centre[1]) * features.gain[1]
    assert (features.low[1] <= scaled <= features.high[1]) == tested


def test_a_state_that_the_model_does_not_depend_on_is_never_outside():
    def rolling(x, u):
        return np.array([x[0] + 0.1 * x[1], 0.9 * x[1] + 0.2 * u[0]])

    for invariant, far in [((), True), ((0,), False)]:
        pool = Controller(Settings(1, 1, invariant_states=invariant), samples(rolling)).pool
        assert pool.outside(np.array([0.0, 50, 0])) == far and pool.outside(np.array([0.0, 0, 50]))


def test_first_in_first_out_keeps_the_newest():
    controller = Controller(Settings(10, 1, pool_policy="fifo"), samples(cart, 20))
    states, _ = close_loop(controller.step, cart, [1, 0], 26)
    assert sorted(map(tuple, controller.transitions().x)) == sorted(map(tuple, states[5:25]))


def test_the_lively_moments_of_a_long_log_are_kept():
    rng = np.random.default_rng(0)
    log = np.concatenate([rng.normal(0, 1, (20, 3)), rng.normal(0, 1e-3, (20000, 3))])
    assert set(leverage_sample(log, 500, rng)) >= set(range(20))
