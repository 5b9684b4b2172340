"""Imports point one way, and the mathematics stands on NumPy and SciPy alone."""

import ast
import re
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path
from xml.etree import ElementTree

import pytest

ROOT = Path(__file__).parents[2]
BELOW = {
    "control": set(),
    "data": {"control"},
    "sim": {"control"},
    "nodes": {"control", "data", "sim"},
    "cli": {"control", "data", "sim", "nodes"},
}

CYTHON_IMPORT = re.compile(r"^[ \t]*((?:from \S+ )?c?import (?:\([^)]*\)|.*))", re.M)


def python_source(path):
    """The file's text; of a Cython file only the imports, with each cimport as an import."""
    text = path.read_text(encoding="utf-8")
    if path.suffix in (".py", ".pyi"):
        return text
    return "\n".join(CYTHON_IMPORT.findall(text)).replace("cimport", "import")


def imports(folder):
    """The absolute name of everything that the folder and its subfolders import, inside functions too."""
    paths = [
        path for path in (ROOT / folder).rglob("*") if path.suffix in (".py", ".pyi", ".pyx", ".pxd", ".pxi")
    ]
    assert paths
    for path in paths:
        package = ".".join(path.relative_to(ROOT).parts[:-1])
        for node in ast.walk(ast.parse(python_source(path))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), package)
                yield from (f"{module}.{alias.name}" for alias in node.names)


def top_level(folder):
    return {name.partition(".")[0] for name in imports(folder)}


def libraries(folder):
    return top_level(folder) - set(sys.stdlib_module_names) - {"lpc_ros", "cpython", "cython", "libc"}


@pytest.mark.parametrize("layer", BELOW)
def test_a_layer_imports_only_those_below_it(layer):
    used = {name.split(".")[1] for name in imports(f"lpc_ros/{layer}") if name.startswith("lpc_ros.")}
    assert used - {layer} <= BELOW[layer]


def test_control_uses_no_other_library_no_file_and_no_clock():
    assert libraries("lpc_ros/control") == {"numpy", "scipy"}
    assert not top_level("lpc_ros/control") & {"datetime", "io", "os", "pathlib", "time"}


@pytest.mark.parametrize("layer", ["data", "sim", "cli"])
def test_only_the_nodes_import_ros(layer):
    assert not [name for name in libraries(f"lpc_ros/{layer}") if name == "rclpy" or "_msgs" in name]


def test_cython_imports_are_seen(tmp_path):
    path = tmp_path / "kernel.pyx"
    path.write_text("cimport a\nfrom ..b cimport (\n    c,\n)\ncdef int f():\n    import d\n")
    assert ast.unparse(ast.parse(python_source(path))) == "import a\nfrom ..b import c\nimport d"


def test_the_package_imports_nothing_that_is_not_installed_with_it():
    assert not top_level("lpc_ros") & {"benchmarks", "examples", "test", "testbed"}


@pytest.mark.parametrize("folder", ["test", "testbed"])
def test_the_tests_do_not_import_the_benchmarks(folder):
    assert "benchmarks" not in top_level(folder)


def test_the_python_interface_loads_no_ros():
    script = "import sys; from lpc_ros import *; assert Controller and 'rclpy' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=True)


def test_the_manifest_declares_everything_that_is_imported():
    keys = [key.text for key in ElementTree.parse(ROOT / "package.xml").iter("exec_depend")]
    declared = {key.removeprefix("python3-").removesuffix("-pip") for key in keys}
    optional, with_rosbags = {"mujoco", "pyarrow", "pyulog"}, {"backports", "compression", "lz4"}
    declared |= {key.removesuffix("_py") for key in keys}  # tf2_ros_py provides tf2_ros
    assert libraries("lpc_ros") | libraries("launch") <= declared | optional | with_rosbags
