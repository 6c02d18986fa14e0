# Faults to plant, and a scratch build that has them all, each switched on by its name in SUFFBAYES_FAULT.
# `right` is an expression that occurs once in `file`, and `tests` picks the test files that must notice `wrong`.

fault <- function(file, right, wrong, tests) {
  folder <- if (endsWith(file, ".rs")) "src/rust/core/src" else "R"
  list(path = file.path(folder, file), right = right, wrong = wrong, tests = tests)
}

faults <- list(
  # Priors
  `inverse gamma's power` = fault("model/prior.rs", "-(shape + 1.0) * x.ln()", "-shape * x.ln()", "densities"),
  `offset in the default intercept` = fault(
    "model-parameters.R", "round(response$location, 1L) - response$offset", "round(response$location, 1L)", "prior"
  ),
  `LKJ draws of more than two terms` = fault("prior-distributions.R", "eta + (size - 1 - i) / 2", "eta", "prior-draws"),
  # Jacobians
  `dropped Jacobian` = fault(
    "model/prior.rs", "[self.lower + gap, gap, x, 1.0]", "[self.lower + gap, gap, 0.0, 0.0]", "densities"
  ),
  `Jacobian of two bounds` = fault("model/prior.rs", "x - 2.0 * log", "x - log", "densities"),
  `Jacobian of partial correlations` = fault(
    "model/covariance.rs", "eta + 0.5 * (size - 2 - i) as f64", "*eta", "densities"
  ),
  `Jacobian of standardised coefficients` = fault("model/linear.rs", "volume.ln()", "0.0", "densities"),
  # Statistics
  `wrong degrees of freedom` = fault(
    "model/linear.rs", "spec.observations() - basis.flat as f64", "spec.observations()", "densities"
  ),
  `weights squared` = fault("stats/reduce.rs", "weight.sqrt()", "weight", "densities"),
  `unweighted table of counts` = fault(
    "statistics-cells.R", "collapse_table(values$y, weigh(1))", "collapse_table(values$y, 1)", "densities"
  ),
  `spread between parts` = fault("stats-merge.R", "one[1L, ] * share * gap^2", "0", "stats-spread"),
  # Prediction
  `lognormal's median for its mean` = fault(
    "model/family/normal.rs", "eta + 0.5 * sigma * sigma", "eta", "predict-moments"
  ),
  `uncorrelated effects of new groups` = fault(
    "effects.R", "rowSums(matrix(root[, , j], ncol = size) * noise)", "noise[, j]", "predict-moments"
  ),
  `offsets of the first block for all` = fault("predict-blocks.R", "offset[rows]", "offset[seq_along(rows)]", "predict")
)

plant <- function(name, copy) {
  fault <- faults[[name]]
  path <- file.path(copy, fault$path)
  code <- readChar(path, file.size(path))
  place <- gregexpr(fault$right, code, fixed = TRUE)
  if (sum(place[[1L]] > 0L) != 1L) {
    stop("The fault \"", name, "\" needs `", fault$right, "` exactly once in ", fault$path, ".", call. = FALSE)
  }
  form <- if (endsWith(path, ".rs")) {
    '(if *crate::FAULT == "%s" { %s } else { %s })'
  } else {
    '(if (Sys.getenv("SUFFBAYES_FAULT") == "%s") %s else %s)'
  }
  regmatches(code, place) <- sprintf(form, name, fault$wrong, fault$right)
  writeChar(code, path, eos = NULL)
}

# Returns the library that holds the build.
install_with_faults <- function(folder = file.path(getwd(), ".build/faults")) {
  copy <- file.path(folder, "source")
  library <- file.path(folder, "library")
  unlink(c(copy, library), recursive = TRUE)
  dir.create(library, recursive = TRUE)
  stopifnot(system2("dev/copy-sources", shQuote(copy)) == 0L)
  lapply(names(faults), plant, copy)
  cat(
    "static FAULT: std::sync::LazyLock<String> =",
    'std::sync::LazyLock::new(|| std::env::var("SUFFBAYES_FAULT").unwrap_or_default());\n',
    file = file.path(copy, "src/rust/core/src/lib.rs"), append = TRUE
  )
  log <- file.path(folder, "install.log")
  target <- paste0("CARGO_TARGET_DIR=", shQuote(file.path(folder, "target")))
  if (system2("R", c("CMD INSTALL --no-docs -l", shQuote(c(library, copy))), log, log, env = target) != 0L) {
    stop("The build with faults failed. See ", log, call. = FALSE)
  }
  library
}
