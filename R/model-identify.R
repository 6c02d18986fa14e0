# Makes sure that the posterior exists: drops columns that flat priors leave undetermined, and refuses what is improper.

dependent_columns <- function(rows, errors) {
  if (ncol(rows)) core("dependent_columns", list(rows = rows, errors = errors)) == 1L else logical()
}

# How far off each column may be: by the rounding of the data, and by the statistics' error relative to its spread.
column_errors <- function(x, ones, statistics) {
  16 * .Machine$double.eps * column_norms(x) + (statistics$tolerance %||% 1e-13) * column_spreads(x, ones)
}

column_spreads <- function(x, ones) column_norms(x - tcrossprod(ones, crossprod(x, ones) / sum(ones^2)))

column_norms <- function(x) sqrt(.colSums(x^2, nrow(x), ncol(x)))

flat_priors <- function(parameters, positions) vapply(parameters$prior[positions], is_improper, TRUE)

# Sets a design's centre and drops its aliased columns. Returns the design with its centred rows and their errors.
identify_design <- function(design, x, ones, means, flat, statistics) {
  design$centre <- if (design$centred) c(0, means[-1L]) else numeric(length(means))
  errors <- column_errors(x, ones, statistics)
  centred <- x - tcrossprod(ones, design$centre)
  aliased <- replace(flat, flat, dependent_columns(centred[, flat, drop = FALSE], errors[flat]))
  if (!any(aliased)) {
    return(list(design = design, x = centred, errors = errors))
  }
  if (sum(flat) + (design$centred && !flat[1L]) > statistics$observations) {
    fail(
      "improper", "The posterior is improper: flat priors on ", counted(sum(flat), "coefficient"), " need more than ",
      counted(statistics$observations, "row"), ". Give them a proper prior, such as prior(normal(0, 1), class = b)."
    )
  }
  inform(
    "aliased", "Dropped ", quoted(design$names[aliased]), ", which other columns determine. ",
    "A proper prior, such as prior(normal(0, 1), class = b), would keep every column.",
    columns = design$names[aliased]
  )
  # emmeans needs the combinations of all the columns that the data cannot estimate.
  null_space <- -diag(length(flat))[, aliased, drop = FALSE]
  null_space[!aliased, ] <- qr.coef(qr(x[, !aliased, drop = FALSE]), x[, aliased, drop = FALSE])
  design$null_space <- qr.Q(qr(replace(null_space, is.na(null_space), 0)))
  list(design = keep_columns(design, !aliased), x = centred[, !aliased, drop = FALSE], errors = errors[!aliased])
}

identify_problem <- function(problem, parameters, prior_only) {
  statistics <- problem$statistics
  blueprint <- problem$blueprint
  flat <- function(dpar) {
    flags <- flat_priors(parameters, coefficient_positions(parameters, dpar = dpar)) & !prior_only
    rowSums(matrix(flags, ncol = length(blueprint$responses))) > 0
  }
  mean <- identify_design(blueprint$mean, statistics$x, statistics$ones, statistics$means, flat(""), statistics)
  problem$blueprint$mean <- mean$design
  problem$statistics[c("x", "errors")] <- mean[c("x", "errors")]
  if (!is.null(blueprint$sigma)) {
    x <- design_matrix(blueprint$sigma$columns, blueprint$variables, statistics$classes)
    problem$blueprint$sigma <- identify_design(
      blueprint$sigma, x, rep(1, nrow(x)), colSums(x * statistics$class_rows) / statistics$observations, flat("sigma"),
      statistics
    )$design
  }
  problem
}

check_proper <- function(problem) {
  check_flat_scales(problem)
  if (record_of(problem$model)$engine == "glm") {
    check_separation(problem)
  } else if (is_multivariate(problem)) {
    check_responses_vary(problem)
  } else if (has_sigma(problem$model)) {
    check_inexact_fit(problem)
  }
}

# A flat prior on a scale needs the likelihood to fall faster than 1 / scale.
check_flat_scales <- function(problem) {
  parameters <- problem$parameters
  flat <- flat_priors(parameters, coefficient_positions(parameters, parameters$resp[1L]))
  for (i in which(parameters$class %in% scale_classes)) {
    if (!is_improper(parameters$prior[[i]])) {
      next
    }
    freedom <- switch(
      parameters$class[i],
      sd = length(problem$blueprint$factors[[parameters$part[i]]]$levels) -
        (parameters$coef[i] %in% problem$blueprint$mean$names[flat]),
      sigma = sum(problem$statistics$count) - sum(flat),
      shape = if (problem$model$family$family == "gamma") problem$statistics$observations - length(flat) + 1 else 0
    )
    if (freedom <= 1) {
      fail(
        "improper", "The posterior is improper: the data cannot bound ", quoted(parameters$name[i]),
        " under a flat prior. Give it a proper one."
      )
    }
  }
}

# Which responses the predictors (and earlier responses) reproduce exactly on some rows with `count` observations.
fitted_exactly <- function(statistics, rows, count, responses = seq_len(ncol(statistics$y))) {
  y <- statistics$y[, responses, drop = FALSE]
  dependent <- dependent_columns(
    cbind(statistics$x, y)[rows, , drop = FALSE],
    c(statistics$errors, column_errors(y, statistics$ones, statistics))
  )
  rank <- cumsum(!dependent)
  (dependent & count > rank + 0.5)[ncol(statistics$x) + seq_along(responses)]
}

keeps_off_zero <- function(prior) prior$lower > 0 || prior$name %in% c("constant", "inv_gamma", "lognormal")

check_inexact_fit <- function(problem) {
  statistics <- problem$statistics
  sigma <- problem$parameters$prior[problem$parameters$class == "sigma"]
  if (problem$model$se_sigma || (length(sigma) && keeps_off_zero(sigma[[1L]]))) {
    return(invisible())
  }
  count <- min(statistics$observations, sum(statistics$count))
  exact <- fitted_exactly(statistics, TRUE, count) ||
    (length(statistics$factors) && fitted_exactly(statistics, statistics$pooled, count - sum(!statistics$pooled)))
  if (exact) {
    fail(
      "improper", "The posterior is improper: the model fits ", quoted(problem$blueprint$response_labels),
      " exactly, or it is ",
      "constant, so sigma would be zero. Remove the predictor that determines it, or bound sigma with `lb`."
    )
  }
  # If sigma has a coefficient for each class, one class without spread is enough.
  design <- problem$blueprint$sigma
  priors <- problem$parameters$prior[coefficient_positions(problem$parameters, dpar = "sigma")]
  light_tailed <- vapply(
    priors,
    function(prior) prior$name %in% c("normal", "constant") || is.finite(prior$lower),
    TRUE
  )
  for (class in if (length(design$names) == length(statistics$count) && !all(light_tailed)) {
    seq_along(statistics$count)
  }) {
    # Under a flat prior, even one row that the mean can pass through lets its sigma fall without limit.
    count <- if (any(vapply(priors, is_improper, TRUE))) Inf else statistics$count[class]
    if (fitted_exactly(statistics, statistics$class == class, count)) {
      fail(
        "improper", "The posterior is improper: the model fits ", quoted(problem$blueprint$response_labels),
        " exactly where ", describe_class(problem, class),
        ", so sigma would be zero there. Put normal priors on sigma's coefficients."
      )
    }
  }
}

describe_class <- function(problem, class) {
  keys <- setdiff(names(problem$statistics$classes), missing_key)
  values <- vapply(problem$statistics$classes[keys], function(x) toString(take_rows(x, class)), "")
  paste(pluck_strings(problem$blueprint$variables[keys], "label"), "is", values, collapse = " and ")
}

missing_responses <- function(statistics) {
  lapply(strsplit(as.character(statistics$classes[[missing_key]]), " ", fixed = TRUE), as.integer)
}

covariance_groups <- function(blueprint, frame) {
  if (is.null(blueprint$cov_by)) rep(1L, nrow(frame)) else row_levels(blueprint$cov_by, frame)
}

check_responses_vary <- function(problem) {
  statistics <- problem$statistics
  labels <- problem$blueprint$response_labels
  missing <- missing_responses(statistics)
  group <- covariance_groups(problem$blueprint, statistics$classes)
  refuse <- function(responses, classes, how) {
    if (!any(classes)) {
      return()
    }
    exact <- fitted_exactly(statistics, classes[statistics$class], sum(statistics$count[classes]), responses)
    where <- if (max(group) > 1L) paste0(" where ", describe_class(problem, which(classes)[1L]))
    if (any(exact)) {
      fail("improper", "The response ", quoted(labels[responses][exact]), " is ", how, where, ". Remove it.")
    }
  }
  complete <- lengths(missing) == 0L
  for (j in unique(unlist(missing))) {
    check_response_identified(problem, j, !vapply(missing, function(gaps) j %in% gaps, TRUE))
  }
  for (level in unique(group)) {
    if (!any(fitted_exactly(statistics, (complete & group == level)[statistics$class], Inf))) {
      next
    }
    check_enough_rows(problem, group == level)
    for (j in seq_along(labels)) {
      refuse(
        j,
        group == level & !vapply(missing, function(gaps) j %in% gaps, TRUE),
        "constant, or determined by the predictors"
      )
    }
    if (problem$model$rescor) refuse(seq_along(labels), group == level & complete, "determined by the other responses")
  }
}

# With no more rows than responses the scatter is singular, and the density has no peak unless the prior holds it back.
check_enough_rows <- function(problem, classes) {
  count <- sum(problem$statistics$count[classes])
  responses <- length(problem$blueprint$responses)
  correlations <- priors_of(problem$parameters, "rescor")
  if (length(correlations) && count <= responses && 2 * correlations[[1L]]$parameters < count + 1) {
    fail(
      "improper", "Too few rows for the correlations of ", counted(responses, "response"), ": only ", big_number(count),
      if (!all(classes) && length(problem$model$cov_by)) paste(" where", describe_class(problem, which(classes)[1L])),
      ". Use fewer responses, a factor_model(), or prior(lkj(", ceiling(count / 2) + 1, "), class = rescor)."
    )
  }
}

check_response_identified <- function(problem, response, classes) {
  statistics <- problem$statistics
  flat <- flat_priors(
    problem$parameters,
    coefficient_positions(problem$parameters, problem$blueprint$responses[response])
  )
  dependent <- dependent_columns(statistics$x[classes[statistics$class], flat, drop = FALSE], statistics$errors[flat])
  centred_flat <- cbind(statistics$ones, statistics$x[, flat, drop = FALSE])[classes[statistics$class], , drop = FALSE]
  if (problem$blueprint$mean$centred && !flat[1L]) {
    dependent <- dependent_columns(centred_flat, c(0, statistics$errors[flat]))[-1L]
  }
  if (any(dependent)) {
    fail(
      "improper", "The rows that have ", quoted(problem$blueprint$response_labels[response]),
      " say nothing about its coefficient ", quoted(problem$blueprint$mean$names[flat][dependent]),
      ". Give it a proper prior."
    )
  }
}

# The intercept's default prior is too heavy-tailed to hold a separated slope back, so it counts as free.
check_separation <- function(problem) {
  design <- problem$blueprint$mean
  priors <- problem$parameters$prior[coefficient_positions(problem$parameters)]
  flat <- vapply(priors, is_improper, TRUE)
  spec <- problem$spec$glm
  if (
    !any(flat) ||
      (problem$model$family$family == "gamma") ||
      all(spec$total > 0 & (!isTRUE(record_of(problem$model)$binary) | spec$total < spec$size))
  ) {
    return(invisible())
  }
  free <- flat | (design$centred & seq_along(flat) == 1L & priors[[1L]]$name %in% c("student_t", "cauchy"))
  spec[c("x", "factors")] <- list(spec$x[, free, drop = FALSE], list())
  direction <- replace(numeric(length(flat)), free, core("separating_direction", spec) %||% 0)
  ends <- ifelse(direction > 0, unlist(pluck(priors, "upper")), unlist(pluck(priors, "lower")))
  moving <- abs(direction) > 1e-3 * max(abs(direction))
  if (any(moving & flat) && !any(is.finite(ends[moving]))) {
    fail(
      "improper", "Separation: ", quoted(design$names[moving & flat]),
      " predicts some responses perfectly, so under a flat ",
      "prior the coefficient is unbounded. Use a proper prior, such as prior(normal(0, 2.5), class = b)."
    )
  }
}
