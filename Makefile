PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
FAMILIES := $(addprefix tests/,primitives lattice network gillespie deterministic master)

.PHONY: demo lint test test-thorough test-bounds test-examples test-browser test-wheel docs notebooks
.PHONY: lowest slurm hosts kills exactness thresholds steering bench

demo: $(VENV)/.ready
	$(BIN)/episweep run quickstart
	$(BIN)/episweep report quickstart.zarr

test: $(VENV)/.ready
	$(BIN)/pytest -n 2 --dist worksteal

test-thorough: $(VENV)/.ready
	$(BIN)/pytest -n 2 --dist worksteal -m thorough

# The martingale test on every path, to a bias of 0.01 %.
exactness: $(VENV)/.ready
	EPISWEEP_EXACTNESS=1e-4 $(BIN)/pytest -n 2 --dist worksteal -m "" -rP tests/*/test_exactness*.py

# The contact process's threshold on each lattice, to 1 %.
thresholds: $(VENV)/.ready
	$(BIN)/pytest -rP tests/lattice/thresholds.py

test-bounds: $(VENV)/.ready
	NUMBA_BOUNDSCHECK=1 EPISWEEP_DSMTS= $(BIN)/pytest -n 2 --dist worksteal $(FAMILIES)

test-examples: $(VENV)/.ready
	$(BIN)/pytest -n 2 --dist worksteal tests/examples/shipped.py

# The site is build/site/index.html. A broken link or anchor fails, and so does an example.
docs: $(VENV)/.with-docs
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env --conf-dir docs --doctree-dir build/doctrees . build/site
	cp build/site/README.html build/site/index.html
	$(BIN)/pytest -n 2 --dist worksteal tests/examples/documented.py

# Installs Debian's Chromium if there is none. CHROMIUM names another.
test-browser: $(VENV)/.with-browser
	sh tests/browser/install.sh
	$(BIN)/pytest -n 2 --dist loadgroup tests/browser/in_chromium.py

test-wheel: $(VENV)/.ready
	bash .ci/wheel $(BIN)

# They are committed without outputs; the executed copies are left in build/notebooks.
notebooks: $(VENV)/.with-notebooks
	rm -rf build/notebooks && mkdir -p build/notebooks && cp experiments/*.ipynb build/notebooks
	$(BIN)/python -m nbconvert --to notebook --execute --inplace build/notebooks/*.ipynb

lowest: $(VENV)/.with-lowest
	bash .ci/lowest $(BIN)

# Needs iproute2 and nftables. All of it runs in new namespaces, which end with it.
hosts: $(VENV)/.ready
	PATH="$$PATH:/usr/sbin" unshare --map-root-user --net --mount --pid --mount-proc --kill-child \
		$(BIN)/pytest tests/hosts/on_hosts.py $(HOSTS)

# Whether refined thresholds' errors cover, and the work that refine saves.
steering: $(VENV)/.ready
	$(BIN)/pytest tests/steering/refined_errors.py
	$(BIN)/python benchmarks/steering.py $(BENCH)

kills: $(VENV)/.ready
	$(BIN)/python benchmarks/kills.py

# BENCH=--toy only sees that they work. PLAIN_KMC and PLAIN_NETWORK name the C sources of those peers,
# and AGAINST=path/to/checkout another version. The lattice's floors are set against RELEASE.
RELEASE ?= $(if $(findstring --toy,$(BENCH)),,build/0.1.0)
bench: $(VENV)/.with-bench $(RELEASE)
	$(BIN)/python benchmarks/lattice.py $(BENCH) $(if $(PLAIN_KMC),--plain-kmc "$(PLAIN_KMC)") \
		$(if $(RELEASE),--release "$(RELEASE)") $(if $(AGAINST),--against "$(AGAINST)")
	$(BIN)/python benchmarks/network.py $(BENCH) $(if $(PLAIN_NETWORK),--plain-network "$(PLAIN_NETWORK)")
	$(BIN)/python benchmarks/threads.py $(BENCH) $(if $(RELEASE),--release "$(RELEASE)")
	for name in geometries eon graphs ssa groups ode sweep driver size cliffs; do $(BIN)/python benchmarks/$$name.py $(BENCH) || exit; done

build/0.1.0:
	rm -rf $@.new && mkdir -p $@.new && git archive 55ed673 | tar -x -C $@.new
	$(PYTHON) -m venv $@.new/.venv && $@.new/.venv/bin/python -m pip install --quiet ./$@.new
	mv $@.new $@

# Installs Debian's Slurm if it is missing, and runs a private one on loopback.
slurm: $(VENV)/.ready
	sh tests/slurm/install.sh
	$(BIN)/pytest tests/slurm/on_slurm.py

# mypy and import-linter need the three source folders laid out as they are installed.
lint: $(VENV)/.ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/tree && mkdir -p build/tree
	cp -Rp pipeline build/tree/episweep && cp -Rp kernels experiments build/tree/episweep
	cd build/tree && $(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../mypy episweep
	cd build/tree && $(BIN)/lint-imports --no-cache --no-logo ../../pyproject.toml

$(VENV)/.ready: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[test,lint]"
	touch $@

$(VENV)/.with-%: $(VENV)/.ready
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[$*]"
	touch $@
