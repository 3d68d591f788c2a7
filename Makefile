# Thin wrappers around cargo and the `manycore` binary. `make help` lists them.

CARGO ?= cargo
PYTHON ?= python3
TARGET := $(or $(CARGO_TARGET_DIR),target)
MANYCORE := $(TARGET)/release/manycore
# A folder of its own, since a binary that is linked to MPI does not start without it.
MANYCORE_MPI := $(TARGET)/mpi/release/manycore
PEERS := $(TARGET)/peers

# Decided once, and only by a recipe that builds.
FEATURES = $(eval FEATURES := $$(shell sh scripts/hwloc.sh))$(FEATURES)
OPTIONS = $(if $(THREADS),--threads $(THREADS)) $(if $(AFFINITY),--affinity $(AFFINITY)) $(ARGS)

.PHONY: help bench bench-phi bench-epyc bench-mpi sweep affinity build build-mpi test test-mpi loom micro peers dist check-install check-arm check-avx512 check-numa

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  make %-14s %s\n", $$1, $$2 }' Makefile
	@echo
	@echo 'bench, bench-phi, bench-epyc, sweep and affinity take THREADS=1,8,max  AFFINITY=compact,scatter  ARGS="--preset full"'
	@echo 'bench-mpi takes RANKS="1 2 4"  THREADS=8 (for each rank)  MPIRUN="srun --mpi=pmix"  OUTPUT=DIR  ARGS'

bench: build ## Run the whole suite, into a new folder under results/
	$(MANYCORE) bench $(OPTIONS)

bench-phi: build ## Run the Xeon Phi study in virtual time, on any machine
	$(MANYCORE) bench --preset phi --simulate phi $(OPTIONS)

bench-epyc: build ## Run the placement study in virtual time, on a dual EPYC 7763
	$(MANYCORE) bench --study affinity --simulate epyc $(OPTIONS)

bench-mpi: build-mpi ## Run strong and weak scaling across MPI ranks, into a new folder under results/
	sh scripts/bench-mpi.sh $(MANYCORE_MPI) $(ARGS)

sweep: build ## Run the thread-count study alone
	$(MANYCORE) bench --study threads $(OPTIONS)

affinity: build ## Run the placement study alone
	$(MANYCORE) bench --study affinity $(OPTIONS)

build: ## Build the four binaries
	$(CARGO) build --release --locked $(FEATURES)

build-mpi: ## Build them with MPI, under target/mpi
	sh scripts/mpi.sh
	$(CARGO) build --release --locked $(FEATURES) --features mpi --target-dir $(TARGET)/mpi

# Incremental state makes a first build a quarter slower.
test: export CARGO_INCREMENTAL ?= 0
test: ## Run the tests; those on public data run when MANYCORE_TEST_DATA names its folder
	sh scripts/openmp.sh
	$(CARGO) test --locked $(FEATURES) -- $(if $(MANYCORE_TEST_DATA),--include-ignored) $(ARGS)

test-mpi: ## Run the tests that start real ranks on this machine; they need Open MPI or MPICH
	sh scripts/mpi.sh
	$(CARGO) test --locked $(FEATURES) --features mpi --test cli mpi::

loom: ## Model-check the protocols of barriers, flags, regions and sums
	RUSTC_WORKSPACE_WRAPPER="$(CURDIR)/scripts/with-loom.sh" $(CARGO) test --locked $(FEATURES) --features loom --lib loom

micro: ## Run the criterion benchmarks of the inner kernels and the barrier
	$(CARGO) bench --locked $(FEATURES) --features micro --bench micro -- $(ARGS)

peers: build $(PEERS)/installed ## Time other libraries beside ours; ARGS=--help lists the choices
	$(CARGO) build --release --locked --manifest-path benches/peers/rust/Cargo.toml --target-dir $(PEERS)
	$(PEERS)/venv/bin/python benches/peers/run.py --manycore $(MANYCORE) --manycore-mpi $(MANYCORE_MPI) --build $(PEERS) $(ARGS)

$(PEERS)/installed: benches/peers/requirements.txt
	$(PYTHON) -m venv $(PEERS)/venv
	$(PEERS)/venv/bin/pip install --quiet --requirement $<
	command -v likwid-bench >/dev/null || sh scripts/apt.sh likwid || true
	cd $(PEERS) && apt-get download -qq libblis4-openmp && dpkg -x libblis4-openmp_*.deb blis || true
	touch $@

dist: ## Pack binaries that need no hwloc, for copying to a cluster
	$(CARGO) build --release --locked --no-default-features --target-dir $(TARGET)/dist
	sh scripts/dist.sh $(TARGET)/dist

check-install: dist ## Try cargo install, the packages, and the archive on older CPUs (slow)
	sh scripts/check-install.sh $(TARGET)

check-arm: ## Run the library's tests on an emulated Arm CPU, for the NEON kernels (slow)
	sh scripts/check-arm.sh

check-avx512: build ## Run the vector kernels on an emulated CPU with AVX-512 (slow)
	sh scripts/check-avx512.sh $(MANYCORE) $(TARGET)/avx512

check-numa: build ## Check threads and pages on emulated NUMA machines (slow); ARGS=--help lists the choices
	sh scripts/check-numa.sh $(TARGET)/numa
	$(PYTHON) tests/numa/run.py --manycore $(MANYCORE) --folder $(TARGET)/numa $(ARGS)
