# Each target sets up what it needs, in its own virtual environment.
PYTHON ?= python3
VENV ?= .venv

.PHONY: demo test lint bench clean

demo: .venv-demo/ready
	.venv-demo/bin/decrement demo

test: $(VENV)/ready
	$(VENV)/bin/python -m pytest -n auto

lint: $(VENV)/ready
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy

bench: $(VENV)/ready
	$(VENV)/bin/python -m benchmarks $(ONLY)

clean:
	rm -rf $(VENV) .venv-demo

.venv-demo/ready: pyproject.toml
	$(PYTHON) -m venv .venv-demo
	.venv-demo/bin/python -m pip install --quiet --editable ".[report,check]"
	touch $@

$(VENV)/ready: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/python -m pip install --quiet --editable ".[dev]"
	touch $@
