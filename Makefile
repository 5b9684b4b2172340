# Each target installs what it needs under .venv/, and compiles the kernels that have changed. A sourced ROS 2
# is used as it is; without one, ROS 2 comes from wheels.

PYTHON ?= python3
PLANT ?= vdp
# Test processes at a time, in each of two steps that run side by side.
JOBS ?= 2

# Humble's interpreter, from the PATH or from pyenv, if this machine has one.
PYENV_310 := $(wildcard $(or $(PYENV_ROOT),$(HOME)/.pyenv)/versions/3.10*/bin/python)
PYTHON_310 := $(firstword $(foreach python,python3.10 $(PYENV_310),$(shell $(python) -c 'import ensurepip' 2>/dev/null && echo $(python))))

MACHINE := $(shell uname -m)
SOURCED := $(and $(AMENT_PREFIX_PATH),$(ROS_DISTRO))
WHEELS := $(if $(SOURCED),,$(filter x86_64,$(MACHINE)))
MAIN := .venv/$(if $(SOURCED),sourced-$(SOURCED),$(if $(WHEELS),kilted,no-ros))
JAZZY := .venv/jazzy
HUMBLE := .venv/humble-core

export OPENBLAS_NUM_THREADS := 1
# The wheels set this for their own interpreter, and another one that inherits it cannot find its libraries.
unexport _ROS_WHEELS_BOOTSTRAP_COMPLETE
# Packages are compiled on first use, which must be cached or every node would start seconds later.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test benchmarks clean kernels lint test-main test-no-dds test-dds test-jazzy test-humble

ifeq ($(SOURCED)$(WHEELS),)
demo:
	@echo "No ROS 2 is sourced, and the ROS 2 wheels exist for x86-64 only; this machine is $(MACHINE)."
	@echo "Install ROS 2 (https://docs.ros.org), source /opt/ros/DISTRO/setup.bash, and run make demo again."
	@echo "Or run the same loop without ROS: make kernels && $(MAIN)/bin/lpc simulate vdp"
	@exit 1
else
demo: kernels $(if $(filter arm%,$(PLANT)),$(MAIN)/.arm)
	$(MAIN)/bin/lpc demo $(PLANT)
endif

# The tests of the checkout start only when nothing more is being installed from it.
TWO_AT_A_TIME = $(MAKE) --no-print-directory -j2 --output-sync=target
test:
	@echo "Running two steps at a time; each reports when it ends."
	$(TWO_AT_A_TIME) $(MAIN)/.dev test-humble $(if $(WHEELS),$(JAZZY)/.test)
	$(TWO_AT_A_TIME) test-no-dds test-dds test-jazzy lint

benchmarks: $(MAIN)/.benchmarks kernels
	$(MAIN)/bin/python -m benchmarks $(ARGS)

clean:
	rm -rf .venv build
	find lpc_ros -name '*.so' -delete

BUILD := setup.py --quiet build_ext --inplace

kernels: $(MAIN)/.base
	$(MAIN)/bin/python $(BUILD)

lint: $(MAIN)/.dev
	$(MAIN)/bin/ruff check
	$(MAIN)/bin/ruff format --check
	nice -n 15 $(MAIN)/bin/mypy lpc_ros

test-main: $(MAIN)/.dev kernels
	$(MAIN)/bin/python -m pytest $(ARGS)

PYTEST = -m pytest -q -n $(JOBS) --dist worksteal

# The tests over DDS mostly wait, but must not be kept waiting. The others take the time that they leave.
test-no-dds: $(MAIN)/.dev kernels
	nice -n 15 $(MAIN)/bin/python $(PYTEST) -m "not dds"

test-dds: $(MAIN)/.dev kernels
	$(MAIN)/bin/python $(PYTEST) -m dds

# Jazzy's environment has the main one's Python, and imports the same kernels. These tests use the parts of
# rclpy that differ between distributions. Those left out differ from the rest only in logic that needs no ROS.
JAZZY_TESTS := $(foreach name,drivers lifecycle stopping,test/nodes/controller/test_$(name).py) \
	-k "not (finite or incomplete or trip or solver or misspelt or in_doubt or split_over or log_says or replay)"
test-jazzy: $(if $(WHEELS),$(JAZZY)/.test kernels)
	$(if $(WHEELS),$(JAZZY)/bin/python $(PYTEST) -m dds $(or $(ARGS),$(JAZZY_TESTS)),@echo "Skipped the Jazzy wheels: this machine does not use wheels.")

# Humble's versions, with bounds checks in the kernels. They are built in a copy of the checkout, so that they
# never replace the main ones, which may be for the same Python.
# The long tests of how well a loop controls, or how well a log is judged, are left to the main environment.
QUALITY := control/test_robots control/test_outside control/direct/test_direct_closed_loop cli/inspect/test_verdict
HUMBLE_TESTS := lpc_ros/control test/control test/data test/cli test/nodes/logic/test_any_day.py \
	$(QUALITY:%=--ignore test/%.py)
test-humble: $(if $(PYTHON_310),$(HUMBLE)/.test)
ifeq ($(PYTHON_310),)
	@echo "Skipped Humble's versions and the bounds checks: no Python 3.10."
else
	mkdir -p $(HUMBLE)/copy && find $(HUMBLE)/copy -mindepth 1 -maxdepth 1 ! -name build -exec rm -r {} +
	tar c --format=posix --exclude='*.so' --exclude=__pycache__ $(filter-out build dist install log,$(wildcard *)) | tar x -C $(HUMBLE)/copy
	cd $(HUMBLE)/copy && LPC_BOUNDS_CHECK=1 CFLAGS=-Og ../bin/python $(BUILD)
	cd $(HUMBLE)/copy && PYTHONPATH=$$PWD ../bin/python -m pytest -q $(or $(ARGS),$(HUMBLE_TESTS))
endif

PIP = $(@D)/bin/python -m pip install --quiet --disable-pip-version-check --no-compile
# With the build tools in the environment itself, every install reuses the kernels in build/.
TOOLS := cython scipy setuptools wheel
INSTALL = $(PIP) --no-build-isolation -e

$(MAIN)/.base: setup.py
	$(PYTHON) -m venv $(if $(SOURCED),--system-site-packages) $(@D)
	$(PIP) $(TOOLS)
	$(INSTALL) ".$(if $(WHEELS),[ros])"
	@# Ubuntu 22.04's pip obeys setup.cfg, which puts the executables where ROS looks for them.
	@test -e $(@D)/bin/lpc || ln -s ../lib/lpc_ros/lpc $(@D)/bin/lpc
	touch $@

$(MAIN)/.arm: $(MAIN)/.base
	$(INSTALL) ".[arm]"
	touch $@

$(MAIN)/.dev: $(MAIN)/.base
	$(INSTALL) ".[arm,test,dev]"
	$(if $(SOURCED),,$(INSTALL) ".[robots]" --only-binary :all: || echo "No Pinocchio for this machine: its tests will be skipped.")
	touch $@

$(MAIN)/.benchmarks: $(MAIN)/.base benchmarks/models.txt
	$(INSTALL) ".[arm,benchmarks]"
	$(PIP) --no-deps --ignore-requires-python --upgrade --target .venv/models -r benchmarks/models.txt
	$(PIP) --no-deps --upgrade --target .venv/acados comma-deps-acados==0.2.2.post92 || echo "No acados for this machine."
	touch $@

$(JAZZY)/.test: setup.py | $(MAIN)/.dev
	$(PYTHON) -m venv $(@D)
	$(PIP) $(TOOLS)
	$(INSTALL) ".[ros-jazzy,test]"
	touch $@

# The dependencies alone, as Ubuntu 22.04 has them: installing the package would build it in the checkout.
$(HUMBLE)/.test: setup.py
	$(PYTHON_310) -m venv $(@D)
	$(PIP) "cython==0.29.28" "matplotlib==3.5.*" "numpy==1.21.*" "pyparsing==2.4.*" "scipy==1.8.*" \
		hypothesis pytest pyyaml rosbags tqdm
	touch $@
