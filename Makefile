# Every target sets up what it needs in .venv. `make help` lists them.

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
CSCTOOL := $(BIN)/csctool

# With no DATA, the public images are downloaded into data/.
ifeq ($(DATA),)
override DATA := data
DOWNLOAD := data/.fetched
endif
export DATA QUICK

.PHONY: help demo test fuzz lint tables data bench dictionaries photos coder estimator docs freeze samples clean
.NOTPARALLEL:  # Tables and benchmarks are timed, and each command uses every core already.

help:  ## list the targets
	@sed -n 's/^\([a-z]*\):.*## \(.*\)/\1|\2/p' Makefile | awk -F'|' '{ printf "make %-13s %s\n", $$1, $$2 }'
	@echo "One table: make $(TABLES)" | fold -s -w 100

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# A stamp for each set of extras, so that the demo does not wait for the linters or the peers.
$(VENV)/with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.$(if $(filter-out base,$*),[$*])'
	@touch $@
.PRECIOUS: $(VENV)/with-%

demo: $(VENV)/with-base  ## repair and deblur the sample images, into results/demo/
	@mkdir -p results/demo
	$(CSCTOOL) inpaint sample_images/damaged.png --mask sample_images/mask.png \
		--reference sample_images/clean/astronaut.png -o results/demo/repaired.png
	$(CSCTOOL) deblur sample_images/shaken.png --save-kernel results/demo/kernel.png -o results/demo/sharp.png

# The vector instructions' own tests, and those of the kernels that use them.
KERNEL_TESTS := tests/runtime/test_simd.py tests/image/test_filters.py tests/priors/unrolled/test_winograd.py tests/fusion/test_warp.py \
	tests/priors/groups/test_passes.py tests/priors/test_partitions.py tests/priors/test_patchmatch.py \
	tests/sparse/*/test_pursuit.py tests/sparse/patch tests/sparse/tree/test_transform.py

# Compiling takes much of the time, on one core. A file stays in one process, so that its kernels are compiled once.
PYTEST_FLAGS := -q --numprocesses 2 --dist loadfile

test: $(VENV)/with-dev  ## run the tests, and then the kernels' tests again with bounds checks
	$(BIN)/python -m pytest $(PYTEST_FLAGS)
	CSCTOOL_CHECK_BOUNDS=1 $(BIN)/python -m pytest $(PYTEST_FLAGS) $(KERNEL_TESTS)

FUZZ ?= $(shell sed -n 's/^def parse_\([a-z_]*\).*/\1/p' fuzz/targets.py)
SECONDS_EACH ?= 600

fuzz: $(VENV)/with-fuzz  ## fuzz our own parsers, ten minutes each (FUZZ=name for one; SECONDS_EACH=60)
	@for name in $(FUZZ); do $(BIN)/python -m fuzz $$name -max_total_time=$(SECONDS_EACH) || exit 1; done

lint: $(VENV)/with-dev  ## check style, types and the direction of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

data: $(VENV)/with-tables  ## download the papers' images into data/ (or into DATA)
	$(BIN)/python -m scripts.fetch_data "$(DATA)"

# A source that cannot be reached stops only the tables and benchmarks that need it.
data/.fetched: scripts/data_sources.toml | $(VENV)/with-tables
	-$(BIN)/python -m scripts.fetch_data data
	@touch $@

# Each function under `@table` in tables/PAPER.py is the target PAPER-FUNCTION.
tables_in = $(shell sed -n '/^@table$$/{n;s/^def \([a-z0-9_]*\).*/\1/p;}' tables/$1.py)
TABLES := $(foreach paper,$(basename $(notdir $(wildcard tables/*.py))),$(addprefix $(paper)-,$(call tables_in,$(paper))))
PAGE := $(if $(filter-out 0,$(QUICK)),-quick).md
.PHONY: $(TABLES)

tables: $(TABLES)  ## remake the papers' tables in results/ (QUICK=1: small versions; DATA=folder: a copy of the images)

$(TABLES): %: results/%$(PAGE)

$(TABLES:%=results/%$(PAGE)): results/%$(PAGE): | $(VENV)/with-tables $(DOWNLOAD)
	$(BIN)/python -m tables.$(subst -, ,$*)

BENCHMARKS ?= $(filter-out _% common,$(basename $(notdir $(wildcard benchmarks/*.py))))

bench: $(VENV)/with-bench $(DOWNLOAD)  ## compare with the free tools (BENCHMARKS=name for one)
	@failed=; for name in $(BENCHMARKS); do \
		printf '\n== %s\n' $$name; $(BIN)/python -m benchmarks.$$name || failed="$$failed $$name"; \
	done; test -z "$$failed" || { echo "failed:$$failed"; exit 1; }

dictionaries: $(VENV)/with-base  ## train the shipped dictionaries again
	rm -rf build/training
	$(BIN)/python scripts/training_images.py build/training
	$(CSCTOOL) learn build/training --lambda 35 --iterations 200 -o csctool/data/convolutional.npz
	$(CSCTOOL) learn build/training --method bpg --lambda 16 -o csctool/data/patch.npz

PHOTOS ?= build/photos

photos: $(VENV)/with-tables  ## download the training photographs into build/photos (or into PHOTOS)
	$(BIN)/python -m training.photos.derive $(PHOTOS)

coder: $(VENV)/with-train photos  ## train the unrolled coder; an interrupted run goes on (AFTER=9: from the shipped weights)
	$(BIN)/python -m training.coder.train $(PHOTOS) build/coder $(if $(AFTER),--after $(AFTER))
	cp build/coder/last.npz csctool/data/unrolled.npz

estimator: $(VENV)/with-train photos  ## train the estimator of noise again
	$(BIN)/python -m training.noise.train $(PHOTOS) build/noise.npz
	cp build/noise.npz csctool/data/noise.npz

docs: $(VENV)/with-base  ## rewrite docs/commands.md from the commands' help
	$(BIN)/python -m scripts.command_reference

freeze: $(VENV)/with-base  ## record new commands, flags and public arguments as released
	$(BIN)/python -m scripts.freeze_surface

samples: $(VENV)/with-base  ## rewrite the pictures in sample_images/, and the README's
	$(BIN)/python -m scripts.sample_images sample_images
	$(BIN)/python -m scripts.readme_picture

clean:  ## remove results and build products; keep .venv and data/
	rm -rf build dist results
