# The package and any R packages that are fetched go into .build/library, not the system's library.
export R_LIBS := $(CURDIR)/.build/library$(if $(R_LIBS),:$(R_LIBS))
export PATH := $(PATH):$(HOME)/.cargo/bin
export CARGO_TARGET_DIR ?= $(CURDIR)/src/rust/target
CARGO := --manifest-path src/rust/Cargo.toml

.PHONY: demo test test-spark install lint check document calibrate benchmark dist check-install clean

demo:
	dev/setup demo
	$(MAKE) install
	Rscript -e 'library(suffbayes); fit_suff(Reaction ~ Days + (Days | Subject), lme4::sleepstudy, seed = 1)'

test:
	dev/setup test
	$(MAKE) install
	cargo test $(CARGO) --release --locked --workspace
	dev/with-postgres Rscript dev/test.R

test-spark:
	dev/setup spark
	$(MAKE) install
	Rscript -e 'testthat::test_dir("tests/spark", package = "suffbayes", load_package = "installed")'

install:
	R CMD INSTALL --library=.build/library .

lint:
	dev/setup test
	$(MAKE) install
	cargo fmt $(CARGO) --all --check
	cargo fmt --manifest-path src/rust/peer/Cargo.toml --check
	cargo clippy $(CARGO) --locked --workspace --all-targets -- -D warnings
	cargo clippy --manifest-path src/rust/peer/Cargo.toml --locked --all-targets -- -D warnings
	Rscript dev/lint.R

check:
	dev/setup test
	dev/check

document:
	Rscript dev/document.R

calibrate:
	dev/setup test
	$(MAKE) install
	Rscript dev/calibrate.R

benchmark:
	dev/setup benchmark
	$(MAKE) install
	dev/with-postgres Rscript inst/benchmarks/run.R docs/benchmarks

dist:
	dev/setup test
	dev/dist

check-install: dist
	dev/check-install

clean:
	rm -rf .build src/rust/target src/*.o src/*.so src/Makevars *.tar.gz
