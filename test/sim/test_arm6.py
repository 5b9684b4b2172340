"""The six-joint arm: its PD, its bag, the measures of a takeover, and the whole way over DDS."""

import numpy as np
import pytest

from lpc_ros import load_dataset
from lpc_ros.cli.main import main
from lpc_ros.sim import arm6
from lpc_ros.sim.loop import Run
from testbed.arm_demos import takeover

pytest.importorskip("mujoco")


def test_a_collected_bag_replays_exactly_on_a_fresh_arm(tmp_path):
    assert main(["collect", "arm6", "-o", str(tmp_path / "bag"), "--samples", "50", "--noise", "0"]) == 0
    state, command = ["/joint_states:position", "/joint_states:velocity"], [f"/{arm6.COMMAND_TOPIC}:data"]
    data, arm = load_dataset(tmp_path / "bag", dt=0.02, state=state, command=command), arm6.Arm6()
    assert len(data) == 50 and np.ptp(data.x[:, :6], axis=0).max() > 0.1
    for u, x_next in zip(data.u, data.x_next, strict=True):
        arm.step(u)
        np.testing.assert_allclose(arm.state, x_next, atol=1e-7)


def test_a_takeover_is_measured_from_its_very_first_tick():
    t = 0.25 * np.arange(16)
    x, u = np.zeros((16, 12)), np.zeros((16, 7))
    x[:, :6] = np.select([t < 1, t < 2], [0.4, 0.01], 0.002)[:, None]
    u[:, 6], u[:, 3], u[14, 0] = t < 2, 2.8 * (t >= 2), 75.0
    result = arm6.takeover(Run(t, x, np.zeros_like(x), u, np.empty(0), x[-1]))
    assert (result.time, result.pd.error, result.ours.error) == pytest.approx((2.0, 0.01, 0.002))
    steps = [part.largest_step for part in (result.pd, result.jolt, result.ours)]
    assert steps == pytest.approx([0.0, 0.1, 0.5])
    assert arm6.takeover(Run(t[:8], x[:8], x[:8], u[:8], np.empty(0), x[7])) is None


def test_a_config_for_another_plant_is_refused(tmp_path, capsys):
    path = tmp_path / "other.yaml"
    for dt, complaint in ((0.1, "arm6 runs at 0.02 s"), (0.02, "needs a dataset of its angles")):
        path.write_text(f"/**: {{ros__parameters: {{dt: {dt}, state_weight: 1, input_weight: 1}}}}")
        assert main(["simulate", "arm6", "--params-file", str(path)]) == 2
        assert complaint in capsys.readouterr().err


@pytest.mark.dds
def test_from_a_bag_of_its_pd_the_node_takes_over_without_a_jolt_and_tracks_three_times_better(tmp_path):
    result = takeover("--lock-step", "--duration", "6", "--plot", str(tmp_path / "demo.png"))
    assert max(result.error, result.rival_error) < result.pd_error / 3
    assert result.jolt_error <= result.pd_largest_error and result.jolt_step < 10
    assert (tmp_path / "demo.png").exists()
