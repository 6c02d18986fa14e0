# Makes a fit from a specified problem, and opens a saved one.

fit_format_version <- 1L

fit_problem <- function(problem, settings) {
  sampled <- if (settings$sample_prior == "only") {
    sample_prior_only(problem, settings)
  } else {
    core("sample", list(model = problem$spec, settings = settings), settings$cores, settings$progress)
  }
  fit <- new_fit(problem, settings, sampled)
  fit$convergence <- convergence_of(fit)
  fit
}

new_fit <- function(problem, settings, sampled) {
  effects <- if (settings$sample_prior == "only") {
    "prior"
  } else if (is.null(problem$spec$glm)) {
    "conditional"
  } else {
    "stored"
  }
  fit <- list(
    format_version = fit_format_version,
    model = problem$model,
    blueprint = problem$blueprint,
    parameters = problem$parameters,
    priors = problem$priors,
    robust_defaults = problem$statistics$response$robust,
    settings = settings,
    method = sampled$method,
    transitions = sampled$transitions,
    pareto_k = sampled$pareto_k,
    observations = problem$statistics$observations,
    cells = nrow(problem$statistics[["cells"]]),
    data_name = problem$data_name,
    rows = problem$rows,
    stored = problem$stored,
    effects = effects,
    spec = if (effects == "conditional" && length(problem$blueprint$factors)) problem$spec$gaussian
  )
  structure(c(fit, name_draws(fit, sampled$values)), class = "suffbayes_fit")
}

check_format_version <- function(x, current, what) {
  if (!is_number(x$format_version) || x$format_version > current) {
    fail(
      "version", "This ", what, " has format version ", x$format_version %||% "unknown",
      " and this suffbayes reads up to ", current, ". It was saved by a newer version: update suffbayes."
    )
  }
  x
}

# Every verb opens a fit through this, so a migration from an older format belongs here.
check_fit <- function(fit) {
  if (!inherits(fit, "suffbayes_fit")) {
    fail("argument", "Expected a fit from fit_suff(), not an object of class ", quoted(class(fit)[1L]), ".")
  }
  check_format_version(fit, fit_format_version, "fit")
}
