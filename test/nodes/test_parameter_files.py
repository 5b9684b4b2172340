import json
import math

import pytest

from lpc_ros.control.options import SettingError
from lpc_ros.nodes.parameter_files import read_sections, tidy_arguments

HEAD = "/**/lpc_controller:\n  ros__parameters:\n"


@pytest.fixture
def save(tmp_path):
    def write(text, encoding="utf-8", name="robot.yaml"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("1", 1),
        ("1e-5", 1e-5),
        ("[1, 2]", [1, 2]),
        ("[1, 0.5, 1e-5]", [1.0, 0.5, 1e-5]),
        ("[-.inf, 2, inf]", [-math.inf, 2.0, math.inf]),
        ("[[2, 1], [1, 2.5]]", [2.0, 1.0, 1.0, 2.5]),
        ("[x, y, 3]", ["x", "y", "3"]),
        ("'1e3'", "1e3"),
        ("2024-01-05", "2024-01-05"),
        ("True", True),
        ("\xa0[1,\xa02]", [1, 2]),
        ("[]", ""),
        ("", ""),
    ],
)
def test_each_value_gets_one_type_that_rcl_knows(save, written, meant):
    sections = read_sections(save(f"{HEAD}    a: {written}\n"))
    assert repr(sections) == repr({"/**/lpc_controller": {"a": meant}})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_encoding_and_line_ends_of_windows_do_not_matter(save, encoding):
    path = save(f"{HEAD}    dt: 2  # at 20 °C\n".replace("\n", "\r\n"), encoding)
    assert read_sections(path) == {"/**/lpc_controller": {"dt": 2}}


def test_namespaces_repeated_sections_and_aliases_keep_their_meaning(save):
    text = """
left:
  lpc_controller:
    ros__parameters: &shared {dt: 1, qos: {depth: 2}}
/right/lpc_controller:
  ros__parameters: {<<: *shared, dt: 3}
/right/lpc_controller:
  ros__parameters: {horizon: 4}
"""
    assert read_sections(save(text)) == {
        "/left/lpc_controller": {"dt": 1, "qos.depth": 2},
        "/right/lpc_controller": {"dt": 3, "qos.depth": 2, "horizon": 4},
    }


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "sets no parameters"),
        ("dt: 1\n", "line 1: dt is not under"),
        ("ros__parameters:\n  dt: 1\n", "line 2: dt is not under"),
        ("lpc_controller:\n  ros_parameters:\n    dt: 1\n", "line 3: dt is not under"),
        (f"{HEAD}    dt: 1\n  trip_max: [1]\n", "line 4: trip_max is not under"),
        (f"{HEAD}    state: [js:position[a]]\n", "line 3: .* put each signal in quotes"),
        (f"{HEAD}    state:\n      - js: position\n", "line 4: .* no space after its colon"),
        (f"{HEAD}\tdt: 1\n", "line 3: .* spaces, not tabs"),
        (f"{HEAD}    dataset: café.csv\n", "line 3: this value is not UTF-8"),
        ("\0\1", "not a YAML parameter file"),
    ],
)
def test_a_broken_file_is_refused_with_the_line_and_the_cause(save, text, cause):
    with pytest.raises(SettingError, match=f"robot.yaml.*{cause}"):
        read_sections(save(text, "cp1252"))


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(SettingError, match="absent.yaml' cannot be read: No such file"):
        read_sections(tmp_path / "absent.yaml")


def test_a_later_file_for_every_node_wins(save, tmp_path):
    user = save(f"{HEAD}    autostart: true\n    dt: 1\n")
    enforced = save("/**:\n  ros__parameters:\n    autostart: false\n", name="launch.yaml")
    given = ["node", "--ros-args", "--params-file", str(user), "--params-file", str(enforced)]
    tidied = tidy_arguments(given, tmp_path)
    assert tidied[:3] == given[:3]
    assert [json.loads((tmp_path / path).read_text()) for path in tidied[3::2]] == [
        {"/**/lpc_controller": {"ros__parameters": {"dt": 1}}},
        {"/**": {"ros__parameters": {"autostart": False}}},
    ]
