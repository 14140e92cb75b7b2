PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
# Each worker has one core, on which idle threads of the linear algebra library would spin.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal

# The editable install is a tree of links, one a file, so its stamp is named after the file list.
SOURCES := $(sort $(shell find codegen derivations toolkit -name '*.py' -o -name '*.pyi' -o -name '*.c' -o -name '*.tex'))
INSTALLED := $(VENV)/installed-$(firstword $(shell echo $(SOURCES) | cksum))

.PHONY: install demo test sweep lint docs notebooks bench clean

install: $(INSTALLED)-dev

demo: $(INSTALLED)-base
	$(BIN)/markopula derive examples/example_3_4_4.toml --out out

test: install
	$(PYTEST) -m "not slow"

sweep: install
	$(PYTEST) -m slow
	$(PYTEST) tests/sweep

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p markopula
	$(BIN)/lint-imports --no-cache

docs: $(INSTALLED)-docs
	$(BIN)/sphinx-build -q -W --keep-going -E docs out/site

# Pass FLAGS=--inplace to store the new outputs.
notebooks: install
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/jupyter execute $(FLAGS) notebooks/*.ipynb

bench: install
	for script in benchmarks/bench_*.py; do $(BIN)/python $$script || missed=1; echo; done; exit $$missed

clean:
	rm -rf $(VENV) build out *.egg-info

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# The stem names the extra to install with the package, unless it is "base".
$(INSTALLED)-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check \
		--editable '.$(filter-out [base],[$*])' --config-settings editable_mode=strict
	rm -f $(filter-out $(INSTALLED)-%,$(wildcard $(VENV)/installed-*))
	touch $@ $(INSTALLED)-base
