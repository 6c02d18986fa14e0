# The package and any R packages that are fetched go into .build/library, not the system's library.
export R_LIBS := $(CURDIR)/.build/library$(if $(R_LIBS),:$(R_LIBS))
export PATH := $(PATH):$(HOME)/.cargo/bin
export CARGO_TARGET_DIR ?= $(CURDIR)/src/rust/target
# R's own make would take whatever files it has open for this one's pipe of jobs.
unexport MAKEFLAGS MFLAGS
CARGO := --manifest-path src/rust/Cargo.toml
PEER := --manifest-path src/rust/peer/Cargo.toml
BENCHMARK := Rscript inst/benchmarks/run.R docs/benchmarks

.PHONY: demo test test-rust test-r test-r-early test-r-late test-long test-current test-faults test-spark \
	install setup tools ready lint lint-rust lint-r check document site calibrate hunt benchmark dist check-install \
	check-bare check-targets clean

demo:
	dev/setup demo
	$(MAKE) install
	Rscript -e 'library(suffbayes); fit_suff(Reaction ~ Days + (Days | Subject), lme4::sleepstudy, seed = 1)'

install:
	mkdir -p .build/library
	R CMD INSTALL --library=.build/library .

setup:
	dev/setup test

tools: setup
	dev/setup check

ready: setup
	$(MAKE) install

test: test-rust test-r

test-rust: ready
	dev/cargo test --release --locked --workspace

# In halves, so that parallel jobs end together.
test-r: test-r-early test-r-late

test-r-early: ready
	dev/with-postgres Rscript dev/test.R '^[a-e]|^fit-[lm]|^s'

test-r-late: ready
	dev/with-postgres Rscript dev/test.R '^[^a-fs]|^f[^i]|^fit$$|^fit-[^lm]'

test-long: ready
	Rscript -e 'testthat::test_dir("tests/long", package = "suffbayes", load_package = "installed")'

test-current:
	dev/test-current

test-faults:
	dev/setup test
	Rscript dev/test-faults.R

test-spark:
	dev/setup spark
	$(MAKE) install
	Rscript -e 'testthat::test_dir("tests/spark", package = "suffbayes", load_package = "installed")'

lint: lint-rust lint-r

lint-rust: setup
	cargo fmt $(CARGO) --all --check
	cargo fmt $(PEER) --check
	@# cargo fmt does not see the modules that a macro declares.
	rustfmt --check --edition 2024 src/rust/core/src/family/*.rs
	cargo clippy $(CARGO) --locked --workspace --all-targets -- -D warnings
	cargo clippy $(PEER) --locked --all-targets -- -D warnings

lint-r: tools
	Rscript dev/lint.R
	@# Each planted fault must still find its line of code.
	Rscript -e 'source("dev/planted-faults.R"); invisible(lapply(names(faults), with_fault))'

check: tools ready
	dev/check

document: tools
	Rscript dev/document.R

site:
	dev/setup site
	$(MAKE) install
	Rscript dev/site.R

calibrate: ready
	Rscript dev/calibrate.R

hunt: ready
	Rscript dev/hunt.R

benchmark:
	dev/setup spark
	$(MAKE) install
	dev/with-postgres $(BENCHMARK) stages limits chunks passes databases nuts kernels
	@# R's packages are timed in today's versions.
	dev/install-in-sid benchmark
	dev/in-sid $(BENCHMARK) workflow estimators samplers evidence programs

dist: tools ready
	dev/dist

check-install: dist
	dev/check-install

check-bare:
	dev/check-bare bookworm demo
	dev/check-bare trixie demo test

check-targets:
	dev/check-targets

clean:
	rm -rf .build src/rust/target src/*.o src/*.so src/Makevars *.tar.gz
