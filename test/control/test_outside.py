"""Plants of `python -m benchmarks outside`, from a log through the written config, beside the fair rival."""

import pytest

from testbed.outside.cases import CASES
from testbed.outside.trial import Trial

NEEDS = {"reacher": ("gymnasium", "mujoco"), "car": ("vehiclemodels",), "base": ()}


@pytest.fixture(scope="module")
def trial_of(tmp_path_factory):
    trials = {}

    def get(case):
        plant = CASES[case].plant
        for package in NEEDS[plant.partition("_")[0]]:
            pytest.importorskip(package)
        if plant not in trials:
            trials[plant] = Trial(plant, 0, tmp_path_factory.mktemp(plant))
        return trials[plant]

    return get


@pytest.mark.parametrize("case", ["reacher", "reacher_torque"])
def test_the_rival_has_a_fraction_of_the_present_controllers_error(case, trial_of):
    outcome = trial_of(case).yardsticks(case)
    assert outcome.rival.error < outcome.present.error / 3


@pytest.mark.parametrize("case", ["reacher", "reacher_step", "reacher_torque", "car_far", "base_far"])
def test_the_written_config_keeps_up_with_the_rival_calmly(case, trial_of):
    outcome = trial_of(case).measure(case)
    assert outcome.verdict == "good"
    assert outcome.error < 3 and outcome.roughness < 10
    assert outcome.warned <= 10, outcome.warning
