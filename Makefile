# Each target sets up the virtual environment that it needs. `make` lists them.

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LLOYDSCTL := $(BIN)/lloydsctl
VISION_VENV := .venv-vision

.PHONY: help install vision cifar10-weights demo test test-vision lint bench bench-scale bench-quality bench-search bench-recipes bench-extraction bench-linkage bench-choice reference docs-figures
.DELETE_ON_ERROR:

help:
	@grep -hE '^[a-z0-9-]+:.*## ' $(MAKEFILE_LIST) | sed 's/:.*## /:/' | awk -F: '{ printf "make %-24s %s\n", $$1, $$2 }'

$(VENV)/.installed: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/.installed-%: $(VENV)/.installed
	$(BIN)/pip install --quiet --editable '.[$*]'
	@touch $@

# An environment of its own, so that `make test` shows that all else runs without torch.
$(VISION_VENV)/.installed: pyproject.toml
	test -x $(VISION_VENV)/bin/pip || $(PYTHON) -m venv $(VISION_VENV)
	$(VISION_VENV)/bin/pip install --quiet --editable '.[vision]' pytest hypothesis
	@touch $@

install: $(VENV)/.installed ## set up the virtual environment
	@echo "Run $(LLOYDSCTL), or first: . $(BIN)/activate"

vision: $(VENV)/.installed-vision ## add torchvision (several GB), for CIFAR-10

# glibc would otherwise hand each large array back to the system, which costs a fifth of the time on a CPU.
cifar10-weights: $(VENV)/.installed-vision ## train CIFAR-10's network again, into results/ (about an hour without a GPU)
	mkdir -p results
	MALLOC_MMAP_THRESHOLD_=4000000000 MALLOC_TRIM_THRESHOLD_=4000000000 \
		$(BIN)/python scripts/train_cifar10.py results/inception_small.safetensors $(FLAGS)

demo: $(VENV)/.installed ## grid, tune, learn, figures and a report, with no download
	$(LLOYDSCTL) grid gaussian_grid --instances 1000 --out results/demo/gaussian_grid
	$(LLOYDSCTL) tune gaussian_grid --instances 1000 --out results/demo/gaussian_grid
	$(LLOYDSCTL) grid digits --instances 1000 --out results/demo/digits
	$(LLOYDSCTL) tune digits --instances 400 --set 'tune.trials=[1, 4, 16]' --out results/demo/digits
	$(LLOYDSCTL) plot results/demo/gaussian_grid results/demo/digits --out results/demo/figures
	$(LLOYDSCTL) learn digits --effort quick --out results/demo/learned
	$(LLOYDSCTL) plot results/demo/learned --out results/demo/figures
	$(LLOYDSCTL) cluster data/example/customers.csv --out results/demo/customers.csv --report results/demo/customers.html
	@echo "The figures are in results/demo/figures/, and the report is results/demo/customers.html"

# A file's tests stay together and in order, since some share a cluster or a browser.
# Many tests start a process, which would compile the source anew where Python may write no bytecode.
test: $(VENV)/.installed-dev ## the tests
	$(BIN)/python -m compileall -q lloydsctl
	$(BIN)/pytest --numprocesses 2 --dist loadfile

test-vision: $(VISION_VENV)/.installed ## the tests that need torch
	$(VISION_VENV)/bin/pytest -m vision tests/vision

lint: $(VENV)/.installed-dev ## ruff and mypy
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# These variables can hold BLAS to slow code or to one thread, for us or for a peer.
BENCH := env -u OPENBLAS_CORETYPE -u OPENBLAS_NUM_THREADS -u OMP_NUM_THREADS $(BIN)/python -m

bench: $(VENV)/.installed-dev ## speed against kmedoids and scikit-learn (5 min)
	$(BENCH) benchmarks.speed

bench-scale: $(VENV)/.installed-dev $(VENV)/.installed-bench ## time and memory on two cores and at large sizes (20 min)
	$(BENCH) benchmarks.scale

bench-quality: $(VENV)/.installed-dev ## learn and general against scikit-learn's pipelines (25 min)
	$(BENCH) benchmarks.quality

bench-search: $(VENV)/.installed-dev ## learn on meaningless labels, and against Optuna (1 h)
	$(BENCH) benchmarks.search noise
	$(BENCH) benchmarks.search optuna

bench-recipes: $(VENV)/.installed-dev ## the graph, from 250 rows to a million (10 min)
	$(BENCH) benchmarks.recipes

bench-linkage: $(VENV)/.installed-dev ## linkage's exact search against SciPy (1 min)
	$(BENCH) benchmarks.linkage

bench-choice: $(VENV)/.installed-dev ## the smoothed choice and the range of the best, from 20 instances (3 min)
	$(BENCH) benchmarks.choice

bench-extraction: $(VENV)/.installed-vision ## CIFAR-10's features against a plain loop (1 min)
	$(BENCH) benchmarks.extraction

reference: $(VENV)/.installed-vision ## redo the runs in results/reference (hours)
	LLOYDSCTL=$(LLOYDSCTL) scripts/reference.sh

docs-figures: $(VENV)/.installed ## redraw the docs' figures from results/reference
	$(LLOYDSCTL) plot $(addprefix results/reference/,mnist cifar10 cnae9 gaussian_grid) --out docs/images
	$(LLOYDSCTL) plot $(addprefix results/reference/,mnist cifar10 cnae9 gaussian_grid) --only transfer --out docs/images
	$(LLOYDSCTL) plot $(patsubst %,results/reference/%_beta,mnist cifar10 cnae9 gaussian_grid digits) --only alpha-curves --out docs/images

include $(wildcard scripts/*.mk)
