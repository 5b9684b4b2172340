"""The package as colcon and pip install it, used from outside the checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
EXECUTABLES = {"arm6_sim", "arm_sim", "base_sim", "command_guard", "lpc", "lpc_controller", "plant_sim"}
WHICH_COPY = "from lpc_ros.nodes.simulators.parameters import config_file; print(config_file('vdp'))"
BUILD = [sys.executable, "setup.py", "build_ext", "--inplace"]


@pytest.fixture
def source(tmp_path):
    """The checkout as its sdist has it, unpacked in a workspace."""
    leftovers = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "*.so", "build", "install", "log")
    checkout = shutil.copytree(ROOT, tmp_path / "checkout", ignore=leftovers)
    output(sys.executable, "setup.py", "sdist", "--dist-dir", tmp_path, cwd=checkout)
    (source := tmp_path / "src" / "lpc_ros").mkdir(parents=True)
    output("tar", "xf", *tmp_path.glob("*.tar.gz"), "--strip-components=1", cwd=source)
    return source


def attempt(*command, cwd, **variables):
    quick = {"CFLAGS": "-O0", "LPC_BOUNDS_CHECK": "0"}
    environment = os.environ | quick | variables
    return subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True, timeout=600)


def output(*command, cwd, **variables):
    done = attempt(*command, cwd=cwd, **variables)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def names(folder, pattern="*"):
    return {path.name for path in folder.glob(pattern)}


def modules(folder, suffix):
    return {str(path.relative_to(folder)).partition(".")[0] for path in folder.rglob(f"*{suffix}")}


def test_colcon_installs_the_executables_launch_files_and_configs(source, tmp_path):
    pytest.importorskip("colcon_ros")
    output(sys.executable, "-m", "colcon", "build", "--base-paths", "src", cwd=tmp_path)
    prefix = tmp_path / "install" / "lpc_ros"
    (package,) = {path.parent for path in prefix.rglob("lpc_ros/control")}
    assert modules(package, ".so") == modules(ROOT / "lpc_ros", ".pyx")
    assert names(prefix / "lib" / "lpc_ros") == EXECUTABLES
    assert names(prefix / "share" / "lpc_ros" / "launch") == names(ROOT / "launch", "*.py")
    assert names(prefix / "share" / "lpc_ros" / "config") == names(ROOT / "config")
    assert (prefix / "share" / "ament_index" / "resource_index" / "packages" / "lpc_ros").exists()

    script = '. install/setup.sh && command -v lpc && "$0" -c "$1" && lpc simulate linear'
    lpc, config, *summary = output("sh", "-c", script, sys.executable, WHICH_COPY, cwd=tmp_path).splitlines()
    assert Path(lpc).is_relative_to(prefix) and Path(config).is_relative_to(prefix)
    assert any(line.startswith("Cost: 11.0") for line in summary)


def test_a_wheel_carries_what_the_examples_need(source, tmp_path):
    """The colcon test compiles the real kernels. This builds a small one, and borrows the rest."""
    pytest.importorskip("wheel")
    for kernel in list(source.rglob("*.pyx")):
        kernel.unlink()
    (source / "lpc_ros/control/toy.pyx").write_text("ANSWER = 1\n")
    pip, target, offline = [sys.executable, "-m", "pip"], tmp_path / "installed", ["--no-deps", "--no-index"]
    output(*pip, "wheel", *offline, "--no-cache-dir", "--no-build-isolation", source, cwd=tmp_path)
    output(*pip, "install", *offline, "--target", target, *tmp_path.glob("*.whl"), cwd=tmp_path)
    assert names(target / "bin") == EXECUTABLES
    assert modules(target / "lpc_ros", ".so") == {"control/toy"}
    for kernel in (ROOT / "lpc_ros").rglob("*.so"):
        shutil.copy(kernel, target / kernel.relative_to(ROOT))
    assert names(target / "share" / "lpc_ros" / "config") == names(ROOT / "config")
    outside = {"cwd": tmp_path, "PYTHONPATH": str(target)}
    assert Path(output(sys.executable, "-c", WHICH_COPY, **outside)).is_relative_to(target)
    assert "Cost: 11.0" in output(target / "bin" / "lpc", "simulate", "linear", **outside)


@pytest.fixture
def toy(tmp_path):
    """The real build around one small kernel, which reads the terminator behind a string's last byte."""
    (tmp_path / "lpc_ros").mkdir()
    for name in ("setup.py", "package.xml", "lpc_ros/__init__.py"):
        shutil.copy(ROOT / name, tmp_path / name)
    (tmp_path / "lpc_ros/toy.pyx").write_text("def byte(bytearray text, int i):\n    return text[i]\n")
    return tmp_path


def test_a_kernel_is_rebuilt_when_its_source_or_the_bounds_checks_change(toy):
    read = [sys.executable, "-c", "from lpc_ros.toy import byte; print(byte(bytearray(b'a'), 1))"]
    assert "toy.c" in output(*BUILD, cwd=toy)
    assert output(*read, cwd=toy) == "0\n"
    assert "toy.c" not in output(*BUILD, cwd=toy)
    assert not list((toy / "lpc_ros").glob("*.c"))

    kernel = toy / "lpc_ros/toy.pyx"
    kernel.write_text(kernel.read_text().replace("text[i]", "text[i] + 1"))
    output(*BUILD, cwd=toy)
    assert output(*read, cwd=toy) == "1\n"

    output(*BUILD, cwd=toy, LPC_BOUNDS_CHECK="1")
    assert "IndexError" in attempt(*read, cwd=toy).stderr


def test_an_unbuilt_checkout_says_how_to_build_it(toy):
    error = attempt(sys.executable, "-c", "import lpc_ros", cwd=toy).stderr
    assert "setup.py build_ext --inplace" in error and "cython3 python3-dev" in error


def test_a_missing_compiler_names_the_package_to_install(toy):
    done = attempt(*BUILD, cwd=toy, CC="no-such-compiler")
    assert done.returncode == 1 and "apt install build-essential\n" in done.stderr


def test_without_wheels_for_the_machine_the_demo_says_what_to_do():
    done = attempt("make", "demo", "MACHINE=aarch64", cwd=ROOT, AMENT_PREFIX_PATH="", MAKEFLAGS="")
    assert done.returncode and "x86-64 only" in done.stdout and "source /opt/ros" in done.stdout


def test_an_old_rosbags_is_refused_with_the_command_that_upgrades_it(tmp_path):
    (tmp_path / "rosbags-0.9.23.dist-info").mkdir()
    (tmp_path / "rosbags-0.9.23.dist-info/METADATA").write_text("Name: rosbags\nVersion: 0.9.23\n")
    path = os.pathsep.join([str(tmp_path), str(ROOT), os.environ.get("PYTHONPATH", "")])
    done = attempt(sys.executable, "-m", "lpc_ros.cli.main", "inspect", ".", cwd=tmp_path, PYTHONPATH=path)
    assert "found 0.9.23: python3 -m pip install --upgrade 'rosbags>=0.11.9'" in done.stderr
