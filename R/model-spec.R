# A problem and its priors as the specification that the core builds a density from.

# Adds `priors` (the user's table), `parameters` and `spec` to a problem. `further` is from further_arguments().
specify <- function(problem, prior, further = list(), prior_only = FALSE, crossed = "auto") {
  parameters <- list_parameters(problem)
  problem <- gather_priors(problem, parameters, prior, further$rstanarm)
  parameters <- resolve_priors(parameters, problem$priors)
  problem$arguments$QR <- if (isTRUE(further$QR)) TRUE
  check_decomposition(problem, parameters)
  specify_with(problem, parameters, prior_only, crossed)
}

specify_with <- function(problem, parameters, prior_only, crossed) {
  identified <- identify_problem(problem, parameters, prior_only)
  width <- function(x) length(x$blueprint$mean$names) + length(x$blueprint$sigma$names)
  identified$parameters <- if (width(identified) < width(problem)) {
    resolve_priors(list_parameters(identified), problem$priors)
  } else {
    parameters
  }
  identified$spec <- if (is_multivariate(problem)) {
    list(multivariate = multivariate_spec(identified))
  } else if (record_of(problem$model)$engine == "gaussian") {
    list(gaussian = c(gaussian_spec(identified), list(blocks = switch(crossed, blocks = TRUE, dense = FALSE))))
  } else {
    list(glm = glm_spec(identified))
  }
  if (!prior_only) {
    check_proper(identified)
  }
  identified
}

covariance_spec <- function(sd, correlations, block_sizes) {
  eta <- if (length(correlations)) correlations[[1L]]$parameters else 1
  list(sd = sd, block_sizes = block_sizes, eta = rep(eta, length(block_sizes)))
}

priors_of <- function(parameters, classes, part = parameters$part) {
  parameters$prior[parameters$class %in% classes & parameters$part == part]
}

factor_specs <- function(problem) {
  parameters <- problem$parameters
  unname(Map(
    function(grouping, rows, part) {
      covariance <- covariance_spec(
        priors_of(parameters, "sd", part),
        priors_of(parameters, "cor", part),
        grouping$block_sizes
      )
      c(rows, list(levels = length(grouping$levels), covariance = covariance))
    },
    problem$blueprint$factors,
    problem$statistics$factors,
    seq_along(problem$blueprint$factors)
  ))
}

gaussian_spec <- function(problem) {
  statistics <- problem$statistics
  parameters <- problem$parameters
  model <- problem$model
  known <- if (model$se_sigma) as.double(statistics$classes[[model$se]])^2 else 0 * statistics$count
  noise <- list(count = statistics$count, known = known, priors = priors_of(parameters, c("sigma", "fixed")))
  if (!is.null(model$sigma)) {
    design <- centred_matrix(problem$blueprint$sigma, problem$blueprint$variables, statistics$classes)
    noise$design <- cbind(design, total_offset(model$sigma, statistics$classes))
    noise$priors <- parameters$prior[coefficient_positions(parameters, dpar = "sigma")]
  }
  list(
    rows = cbind(statistics$x, statistics$y),
    class = statistics$class,
    noise = noise,
    coefficients = parameters$prior[coefficient_positions(parameters)],
    factors = factor_specs(problem)
  )
}

glm_spec <- function(problem) {
  statistics <- problem$statistics
  list(
    family = core_family(problem$model),
    x = centred_matrix(problem$blueprint$mean, problem$blueprint$variables, statistics$cells),
    offset = statistics$cells[[offset_key]] %||% numeric(nrow(statistics$cells)),
    total = statistics$sums[, "total"],
    size = statistics$sums[, "size"],
    tabled = statistics$tabled$value,
    tabled_count = statistics$tabled$count,
    coefficients = problem$parameters$prior[coefficient_positions(problem$parameters)],
    shape = priors_of(problem$parameters, "shape"),
    factors = factor_specs(problem)
  )
}

multivariate_spec <- function(problem) {
  statistics <- problem$statistics
  parameters <- problem$parameters
  list(
    x = statistics$x,
    y = statistics$y,
    class = statistics$class,
    count = statistics$count,
    group = covariance_groups(problem$blueprint, statistics$classes),
    missing = missing_responses(statistics),
    coefficients = lapply(problem$blueprint$responses, function(resp) {
      parameters$prior[coefficient_positions(parameters, resp)]
    }),
    structures = structure_specs(problem)
  )
}

# Works on a problem or a fit.
structure_specs <- function(x) {
  parameters <- x$parameters
  if (is.null(x$blueprint$loadings)) {
    return(lapply(seq_along(x$blueprint$cov_by$levels %||% ""), function(part) {
      list(
        full = covariance_spec(
          priors_of(parameters, "sigma", part),
          priors_of(parameters, "rescor", part),
          residual_blocks(x$model, x$blueprint)
        )
      )
    }))
  }
  list(list(
    factors = c(
      x$blueprint$loadings[c("item", "factor")],
      list(
        loadings = loading_priors(x),
        sigma = priors_of(parameters, "sigma"),
        exploratory = is.null(x$model$family$factors$items),
        correlation = covariance_spec(
          priors_of(parameters, "fixed"),
          priors_of(parameters, "factor_cor"),
          factor_blocks(x$model)
        )
      )
    )
  ))
}

# Where a factor's priors are symmetric its sign is fixed after sampling; otherwise by a bound on its first loading.
loading_priors <- function(x) {
  pattern <- x$blueprint$loadings
  priors <- priors_of(x$parameters, "loading")
  symmetric <- vapply(priors, is_symmetric, TRUE)
  if (is.null(x$model$family$factors$items)) {
    is_normal <- vapply(priors, function(prior) prior$name == "normal" && prior$upper == Inf, TRUE)
    if (!all(symmetric & is_normal) || !identical(priors, priors[pattern$item])) {
      fail("prior", "In an exploratory model, each item's `loading` prior must be one zero-mean normal without bounds.")
    }
  }
  for (first in match(unique(pattern$factor[!symmetric]), pattern$factor)) {
    if (priors[[first]]$upper <= 0) {
      fail("prior", "The first `loading` of each factor must be allowed to be positive.")
    }
    priors[[first]]$lower <- max(0, priors[[first]]$lower)
  }
  priors
}
