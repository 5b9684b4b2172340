"""`load_controller` gives Python the controller that the node makes from the same file."""

import numpy as np
import pytest

from lpc_ros import load_controller
from lpc_ros.nodes.parameter_files import write_sections
from testbed.joints import COMMON, PARAMETERS, Arm, log


def test_it_commands_as_the_nodes_controller_does(tmp_path):
    data = log("position")
    np.savez(tmp_path / "log.npz", x=data.x, u=data.u, x_next=data.x_next, follows=data.follows)
    own = PARAMETERS["position"] | {"dataset": [str(tmp_path / "log.npz")]}
    sections = {"/**": COMMON, "/arm/lpc_controller": own, "/arm/driver": {"horizon": 1}}
    loaded = load_controller(write_sections(sections, tmp_path / "arm.yaml"))
    nodes = Arm("position").source.controller
    assert loaded.settings == nodes.settings and np.isfinite(loaded.limits.lead_max).all()
    x, reference = [0.1, 0, 0, 0], [0.11, 0.01, 0, 0]
    assert loaded.step(x, reference) == pytest.approx(nodes.step(x, reference))


WEIGHTS = {"state_weight": 1, "input_weight": 1}


@pytest.mark.parametrize(
    ("sections", "cause"),
    [
        ({"/plant_sim": {"dt": 0.1}}, "no section for lpc_controller"),
        ({"/left/lpc_controller": WEIGHTS, "/right/lpc_controller": WEIGHTS}, "give each its own file"),
        ({"/**": WEIGHTS}, "names no dataset"),
        ({"/**": WEIGHTS | {"dataset": ["absent.csv"]}}, "absent.csv"),
        ({"/**": WEIGHTS | {"horizn": 5}}, "horizon"),
    ],
)
def test_a_file_that_describes_no_single_controller_is_refused_with_the_cause(sections, cause, tmp_path):
    with pytest.raises(ValueError, match=cause):
        load_controller(write_sections(sections, tmp_path / "robot.yaml"))
