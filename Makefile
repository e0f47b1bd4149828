VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/python -m pytest --numprocesses 2 --dist loadfile
OLDER_VENV ?= .venv-older
export PYTHON

.PHONY: demo test test-all lint older docs notebooks benchmarks dev

demo: ## Port Pirie's return levels, with the plots in out/
	@bash scripts/setup-env $(VENV)
	$(BIN)/pymc-extremes fit data/portpirie.csv --units m --periods 10 50 100 1000 --seed 1 --out out

test: dev
	$(PYTEST) -m "not thorough"

test-all: dev ## also the repeats that mostly compile, such as every law on every backend
	$(PYTEST)

lint: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy src

older: ## the README's examples and a NUTS fit, on the PyMC that pymc-extras brings
	@bash scripts/setup-env $(OLDER_VENV) older
	$(OLDER_VENV)/bin/python scripts/check_examples.py

docs: ## the manual as a site; open build/site/docs/index.html
	@bash scripts/setup-env $(VENV) docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs . build/site

notebooks: dev ## re-execute every notebook in place
	$(BIN)/python notebooks/run.py

benchmarks: ## speed beside SciPy, pymc-extras and pyextremes, on the PyMC that they all allow
	@bash scripts/setup-env $(OLDER_VENV) older,peers,dask
	$(OLDER_VENV)/bin/python benchmarks/speed.py

dev:
	@bash scripts/setup-env $(VENV) dev
