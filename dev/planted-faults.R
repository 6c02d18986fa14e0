# Faults to plant, and a scratch build that has them all, each switched on by its name in SUFFBAYES_FAULT.
# `right` is an expression that occurs once in `file`, and `tests` picks the test files that must notice `wrong`.

fault <- function(file, right, wrong, tests) {
  folder <- if (endsWith(file, ".rs")) "src/rust/core/src" else "R"
  list(path = file.path(folder, file), right = right, wrong = wrong, tests = tests)
}

faults <- list(
  # Priors
  `power of an inverted prior` = fault(
    "parameter/distribution/mod.rs", "(value - log, (slope - 1.0) / (x - start))", "(value, slope / (x - start))",
    "prior-distributions"
  ),
  `offset in the default intercept` = fault(
    "model-parameters.R", "round(found$location %||% 0, 1L) - response$offset", "round(found$location %||% 0, 1L)",
    "prior-resolve"
  ),
  `LKJ draws of more than two terms` = fault("prior-distributions.R", "eta + (size - 1 - i) / 2", "eta", "fit-draws"),
  `scale of a rotation` = fault("design-rotation.R", "observations - 1", "observations", "design-rotation"),
  # Jacobians
  `dropped Jacobian` = fault(
    "parameter/prior.rs", "[self.lower + gap, gap, x, 1.0]", "[self.lower + gap, gap, 0.0, 0.0]", "prior-distributions"
  ),
  `Jacobian of two bounds` = fault("parameter/prior.rs", "x - 2.0 * log", "x - log", "prior-distributions"),
  `Jacobian of partial correlations` = fault(
    "parameter/covariance.rs", "eta + 0.5 * (size - 2 - i) as f64", "*eta", "engine-gaussian"
  ),
  `Jacobian of standardised coefficients` = fault("engine/gaussian/linear.rs", "volume.ln()", "0.0", "engine-gaussian"),
  `Jacobian of sampled effects` = fault(
    "engine/general/groups/conditional.rs", "earlier + ln_lanes(jacobian)", "Lanes::ZERO", "stats-layout"
  ),
  `Jacobian of sorted thresholds` = fault("parameter/sorted.rs", "raw - gap", "0.0", "model-thresholds"),
  # Likelihoods
  `hurdle that keeps its zeros` = fault(
    "family/hurdle.rs", "F::log_kernel(zero(1.0), own, derived).ln_complement()", "Dual::constant(0.0)", "family-about"
  ),
  `count that is its own lower bound` = fault(
    "family/observation.rs", "lb.ceil() - 1.0", "lb.ceil()", "formula-additions"
  ),
  `Weibull's scale for its mean` = fault(
    "family/weibull.rs", "log_y - log_mu + log_gamma", "log_y - log_mu", "family-about"
  ),
  # Samplers
  `remainders ignored` = fault(
    "engine/general/local/remainder.rs", "self.read(count as usize, growths, rng)?", "0.0", "fit-local"
  ),
  `kicks always accepted` = fault("sampler/kicks.rs", "(-error).min(0.0).exp()", "1.0", "engine-general"),
  # Statistics
  `wrong degrees of freedom` = fault(
    "engine/gaussian/linear.rs", "spec.observations() - basis.flat as f64", "spec.observations()", "engine-gaussian"
  ),
  `weights squared` = fault("stats/reduce.rs", "weight.sqrt()", "weight", "engine-general"),
  `unweighted table of counts` = fault(
    "stats-cells.R", "collapse_table(observed$y[[1L]], weigh(1))", "collapse_table(observed$y[[1L]], 1)",
    "engine-general"
  ),
  `spread between parts` = fault("stats-spread.R", "one[1L, ] * share * gap^2", "0", "stats-spread"),
  # Prediction
  `lognormal's median for its mean` = fault(
    "family/lognormal.rs", "mu + (log_sigma * 2.0).exp() * 0.5", "mu", "predict-values"
  ),
  `uncorrelated effects of new groups` = fault(
    "effects.R", "root[, i, j] * noise[, , i]", "(i == j) * noise[, , i]", "predict-values"
  ),
  `offsets of the first block for all` = fault("predict-values.R", "offset[rows]", "offset[seq_along(rows)]", "predict")
)

# The text of the fault's file, with the fault in it.
with_fault <- function(name, folder = ".") {
  fault <- faults[[name]]
  path <- file.path(folder, fault$path)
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
  code
}

plant <- function(name, copy) {
  code <- with_fault(name, copy)
  writeChar(code, file.path(copy, faults[[name]]$path), eos = NULL)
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
