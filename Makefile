# Each target sets up its virtual environment first. PYTHON must be 3.11 or newer.
PYTHON ?= python3
# The address of an index with CPU builds of torch. Without it, Linux gets the CUDA build, of several GB.
TORCH_INDEX ?=
VENV := .venv
PINS := constraints.txt
BIN := $(VENV)/bin
# A new folder each time, so that no run is overwritten; short enough for the table.
RUN := runs/demo-$(shell date +%m%d-%H%M%S)
# Python compiles the modules that it imports. That is quicker than pip compiling all of them, if it keeps the bytecode.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test mypy pytest docs bench lowest

demo: $(VENV)/installed
	$(BIN)/cocomp train --out $(RUN)
	$(BIN)/cocomp evaluate $(RUN) mpc constant-rate all-out random --plot $(RUN)/regret.png
	@echo "The pictures are $(RUN)/regret.png and $(RUN)/curve.png"

# The slow checks run side by side, so that no core is idle.
test: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(MAKE) --no-print-directory -j 3 mypy docs pytest

mypy: $(VENV)/installed-dev
	$(BIN)/mypy

# The tests alone. They fail if they leave the checkout changed.
CHANGES := { git status --porcelain --untracked-files=all && git diff HEAD; } 2>/dev/null | cksum
pytest: $(VENV)/installed-dev
	@before=$$($(CHANGES)); $(BIN)/pytest -n 2 --dist worksteal && { [ "$$before" = "$$($(CHANGES))" ] || \
		{ echo "The tests changed the checkout:"; git status --short; exit 1; }; }

docs: $(VENV)/installed-dev
	$(BIN)/sphinx-build -q -E -W --keep-going -d build/doctrees docs build/docs
	@echo "The manual is build/docs/index.html"

bench: $(VENV)/installed-dev
	$(BIN)/python benchmarks/speed.py

# The demo and the tests, on the oldest version of each dependency that pyproject.toml allows.
lowest: build/lowest.txt
	$(MAKE) demo pytest VENV=.venv-lowest PINS=$<

build/lowest.txt: pyproject.toml
	mkdir -p build
	grep -oE '"[A-Za-z][][A-Za-z0-9_-]*>=[0-9.]+' $< | sed -E 's/"//; s/\[.*\]//; s/>=/==/' > $@

# Stops make with one line, unless $(1) runs and is new enough.
require_python = $(if $(shell $(1) -c 'import sys; print("ok" * (sys.version_info >= (3, 11)))' 2>/dev/null),,\
	$(error cocomp needs Python 3.11 or newer, and $(1) is older or missing. $(2)))

# Half an environment is removed, but not a folder that was there before.
$(BIN)/pip:
	$(call require_python,$(PYTHON),Name another: make $(MAKECMDGOALS) PYTHON=python3.12)
	$(PYTHON) -m venv $(VENV) $(if $(wildcard $(VENV)),,|| { rm -rf $(VENV); exit 1; })

define install
	$(call require_python,$(BIN)/python,Delete $(VENV) and run make again)
	$(if $(TORCH_INDEX),$(BIN)/pip install -c $(PINS) --no-deps --index-url $(TORCH_INDEX) torch)
	@[ "$$(uname)" != Linux ] || $(BIN)/pip show --quiet torch 2>/dev/null || \
		echo "On Linux, torch may bring several GB of CUDA that cocomp does not use. README.md says how to avoid that."
	$(BIN)/pip install -c $(PINS) $(2) -e $(1)
	touch $@ $(VENV)/installed
endef

$(VENV)/installed: pyproject.toml $(PINS) | $(BIN)/pip
	$(call install,.)

$(VENV)/installed-dev: pyproject.toml $(PINS) | $(BIN)/pip
	$(call install,'.[dev]',--no-compile)
