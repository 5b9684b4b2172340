# Each target installs what it needs under .venv/. A sourced ROS 2 is used as it is; without one, ROS 2 comes
# from wheels.

PYTHON ?= python3
PLANT ?= vdp

# Humble's interpreter, from the PATH or from pyenv, if this machine has one.
PYENV_310 := $(wildcard $(or $(PYENV_ROOT),$(HOME)/.pyenv)/versions/3.10*/bin/python)
PYTHON_310 := $(firstword $(foreach python,python3.10 $(PYENV_310),$(shell $(python) -c 'import ensurepip' 2>/dev/null && echo $(python))))

SOURCED := $(and $(AMENT_PREFIX_PATH),$(ROS_DISTRO))
MAIN := .venv/$(if $(SOURCED),sourced-$(SOURCED),kilted)
JAZZY := .venv/jazzy
HUMBLE := .venv/humble-core

export OPENBLAS_NUM_THREADS := 1
# The wheels set this for their own interpreter, and another one that inherits it cannot find its libraries.
unexport _ROS_WHEELS_BOOTSTRAP_COMPLETE
# Packages are compiled on first use, which must be cached or every node would start seconds later.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test benchmarks clean lint test-main test-jazzy test-humble

demo: $(MAIN)/.base $(if $(filter arm,$(PLANT)),$(MAIN)/.arm)
	$(MAIN)/bin/lpc demo $(PLANT)

test:
	$(MAKE) --no-print-directory -j2 $(MAIN)/.dev $(if $(SOURCED),,$(JAZZY)/.test) $(if $(PYTHON_310),$(HUMBLE)/.test)
	@echo "Running the checks two at a time; each reports when it ends."
	$(MAKE) --no-print-directory -j2 --output-sync=target test-main lint test-jazzy test-humble

benchmarks: $(MAIN)/.benchmarks
	$(MAIN)/bin/python -m benchmarks $(ARGS)

clean:
	rm -rf .venv

lint: $(MAIN)/.dev
	$(MAIN)/bin/ruff check
	$(MAIN)/bin/ruff format --check
	$(MAIN)/bin/mypy lpc_ros

test-main: $(MAIN)/.dev
	$(MAIN)/bin/python -m pytest $(ARGS)

test-jazzy: $(if $(SOURCED),,$(JAZZY)/.test)
	$(if $(SOURCED),@echo "Skipped the Jazzy wheels: ROS 2 $(SOURCED) is sourced.",$(JAZZY)/bin/python -m pytest -q -m dds)

test-humble: $(if $(PYTHON_310),$(HUMBLE)/.test)
	$(if $(PYTHON_310),$(HUMBLE)/bin/python -m pytest -q lpc_ros/control test/control,@echo "Skipped Humble's versions: no Python 3.10.")

INSTALL = $(@D)/bin/python -m pip install --quiet --disable-pip-version-check --no-compile

$(MAIN)/.base: setup.py
	$(PYTHON) -m venv $(if $(SOURCED),--system-site-packages) $(@D)
	$(INSTALL) -e ".$(if $(SOURCED),,[ros])"
	touch $@

$(MAIN)/.arm: $(MAIN)/.base
	$(INSTALL) -e ".[arm]"
	touch $@

$(MAIN)/.dev: $(MAIN)/.base
	$(INSTALL) -e ".[arm,test,dev]"
	touch $@

$(MAIN)/.benchmarks: $(MAIN)/.base
	$(INSTALL) -e ".[arm,benchmarks]"
	touch $@

$(JAZZY)/.test: setup.py
	$(PYTHON) -m venv $(@D)
	$(INSTALL) -e ".[ros-jazzy,arm,test]"
	touch $@

$(HUMBLE)/.test: setup.py
	$(PYTHON_310) -m venv $(@D)
	$(INSTALL) "numpy==1.21.*" "scipy==1.8.*" -e ".[test]"
	touch $@
