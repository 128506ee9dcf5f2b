# Each target builds the virtual environment it needs. Set PYTHON to choose the interpreter (3.11 or later).
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
ARGS ?=

.PHONY: demo demo-kafka test lint safety chaos site-life bench layouts clean

demo: $(VENV)/.runtime
	$(BIN)/wattshed demo $(ARGS)

demo-kafka: $(VENV)/.runtime
	$(BIN)/wattshed demo --kafka $(ARGS)

test: $(VENV)/.dev
	$(BIN)/pytest -n 2 --dist loadfile $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

safety: $(VENV)/.dev
	$(BIN)/python -m benchmarks.safety $(ARGS)

chaos: $(VENV)/.dev
	$(BIN)/python -m benchmarks.chaos $(ARGS)

site-life: $(VENV)/.dev
	$(BIN)/python -m benchmarks.site_life $(ARGS)

bench: $(VENV)/.dev
	$(BIN)/python -m benchmarks.speed $(ARGS)

layouts: $(VENV)/.dev
	$(BIN)/python -m benchmarks.layouts $(ARGS)

clean:
	rm -rf $(VENV) build dist .mypy_cache .ruff_cache .pytest_cache .import_linter_cache

# uv installs in a fraction of pip's time. Where it cannot (it does not read pip's settings), pip does.
install = $(BIN)/uv pip install --quiet --native-tls --python $(BIN)/python -c constraints.txt -e '$(1)' \
	|| $(BIN)/python -m pip install --quiet -c constraints.txt -e '$(1)'

$(VENV)/.created:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Wattshed needs Python 3.11 or later: set PYTHON")'
	$(PYTHON) -m venv $(VENV)
	-$(BIN)/python -m pip install --quiet -c constraints.txt uv
	@touch $@

$(VENV)/.runtime: $(VENV)/.created pyproject.toml constraints.txt
	$(call install,.)
	@touch $@

$(VENV)/.dev: $(VENV)/.created pyproject.toml constraints.txt
	$(call install,.[dev])
	@touch $@ $(VENV)/.runtime
