"""Doubts about the data that do not keep a controller from starting."""

import pytest

from lpc_ros import Controller, Settings, Transitions
from testbed.toys import cart, samples


@pytest.mark.parametrize(
    ("effect", "learns", "warned"), [(1e-3, False, True), (1e-3, True, False), (1, False, False)]
)
def test_a_doubtful_effect_is_named_when_it_cannot_be_learned(effect, learns, warned):
    data = samples(lambda x, u: cart(x, u[:1] + effect * u[1:]), 200, m=2, noise=0.01)
    named = Transitions(data.x, data.u, data.x_next, input_names=["motor", "fan"])
    doubts = " ".join(Controller(Settings(1, 1, learn_online=learns), named).warnings)
    assert ("fan" in doubts) == warned and "motor" not in doubts
