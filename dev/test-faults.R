# Tests the tests: they must pass with no fault switched on, and fail with each one. Usage: Rscript dev/test-faults.R
source("dev/planted-faults.R")
library <- install_with_faults()

# The core reads the switch once, so each run has a process of its own.
failing_tests <- function(name, files) {
  worker <- parallel::makePSOCKcluster(1L)
  on.exit(parallel::stopCluster(worker))
  run <- function(name, files, library) {
    Sys.setenv(SUFFBAYES_FAULT = name, NOT_CRAN = "true")
    .libPaths(c(library, .libPaths()))
    results <- as.data.frame(testthat::test_dir(
      "tests/testthat", paste0("^", files, "$", collapse = "|"), reporter = "silent", package = "suffbayes",
      load_package = "installed", stop_on_failure = FALSE
    ))
    sprintf("%s: %s", results$file, results$test)[results$failed > 0 | results$error]
  }
  parallel::clusterCall(worker, run, name, files, library)[[1L]]
}

broken <- failing_tests("", unique(unlist(lapply(faults, `[[`, "tests"))))
if (length(broken)) {
  stop("These fail with no fault:\n", paste(broken, collapse = "\n"), call. = FALSE)
}
caught <- vapply(
  names(faults),
  function(name) {
    failed <- failing_tests(name, faults[[name]]$tests)
    cat(name, "\n", paste0("  ", if (length(failed)) failed else "SURVIVED", "\n"), sep = "")
    length(failed) > 0L
  },
  TRUE
)
cat(sprintf("Faults: %d caught, %d survived\n", sum(caught), sum(!caught)))
quit(status = as.integer(!all(caught)))
