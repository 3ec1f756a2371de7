PYTHON ?= python3
VENV ?= .venv
# The test pictures, which are not in this repository: docs/bench.md says where to get them, and
# dictrestore/data/models/CREDITS.md which ones `make models` needs. Other targets need none.
DATA ?= ../shared/data
BIN := $(VENV)/bin
TABLES := bao2013 bao2013-time mairal2007 xiao2020 hawe2013 set5

.PHONY: demo test versions lint tables bench models

demo: $(VENV)/.plain
	$(BIN)/python tools/demo.py out

test: $(VENV)/.dev
	$(BIN)/pytest -q -n auto --maxprocesses 4

# The file tests, on the lowest versions that pyproject.toml allows and on the newest.
versions:
	$(PYTHON) tools/check_versions.py

lint: $(VENV)/.dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

# Every table is run, even after one has missed its tolerance.
tables: $(VENV)/.plain
	status=0; for suite in $(TABLES); do \
	  $(BIN)/dictrestore bench $$suite --data "$(DATA)" \
	    --report out/$$suite.json --report out/$$suite.html || status=1; \
	done; exit $$status

bench: $(VENV)/.peers
	$(BIN)/dictrestore bench speed --data "$(DATA)" --report out/speed.json --report out/speed.html
	$(BIN)/dictrestore bench peers --data "$(DATA)" --report out/peers.json --report out/peers.html
	$(BIN)/python tools/plot_peers.py out/peers.json out/psnr-time.svg
	$(BIN)/python tools/profile_methods.py
	$(BIN)/python tools/resources.py --data "$(DATA)"

models: $(VENV)/.dev
	$(BIN)/python tools/build_models.py "$(DATA)/cc0"

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.plain: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.dev $(VENV)/.peers: $(VENV)/.%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
