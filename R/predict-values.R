# Functions of a block's rows and its groups' effects that give a quantity under each draw.

linear_predictor <- function(prediction, name) {
  fit <- prediction$fit
  coefficients <- draw_columns(fit, coefficient_positions(fit$parameters, name = name), prediction$draws)
  offset <- rep_len(total_offset(predictors_of(fit$model)[[name]], prediction$frame), nrow(prediction$frame))
  function(rows) {
    x <- centred_matrix(fit$blueprint$designs[[name]], fit$blueprint$variables, prediction$frame, rows)
    list(x = x, coefficients = coefficients, offset = offset[rows])
  }
}

# One of the family's parameters, as the core takes it. One that the quantity does not depend on is NaN.
parameter_evaluator <- function(name, prediction) {
  fit <- prediction$fit
  if (name %in% intersect(prediction$parameters, names(fit$blueprint$designs))) {
    linear <- linear_predictor(prediction, name)
    return(function(rows, effects) {
      terms <- flatten(Map(group_terms, prediction$groupings, effects, MoreArgs = list(name, prediction, rows)))
      list(linear = c(linear(rows), list(link = link_of(fit$model, name), effects = terms)))
    })
  }
  values <- if (!name %in% prediction$parameters) {
    NaN
  } else if (name %in% replaced_by_errors(fit$model)) {
    0
  } else {
    draw_columns(fit, scalar_position(fit$parameters, name), prediction$draws)
  }
  function(rows, effects) list(scalar = rep_len(values, length(prediction$draws)))
}

group_terms <- function(grouping, effects, name, prediction, rows) {
  used <- grouping$used[grouping$dpars[grouping$used] == name]
  z <- design_matrix(grouping$columns[used], prediction$fit$blueprint$variables, prediction$frame, rows)
  place <- match(grouping$level[rows], effects$levels)
  lapply(seq_along(used), function(j) {
    list(z = z[, j], column = (used[j] - 1L) * length(effects$levels) + place, draws = effects$values)
  })
}

is_one_parameter <- function(prediction) prediction$quantity %in% c("linpred", "transformed")

univariate_evaluator <- function(prediction, digest = NULL) {
  model <- prediction$fit$model
  names <- if (is_one_parameter(prediction)) prediction$parameters[1L] else names(family_of(model)$links)
  parameters <- lapply(names, parameter_evaluator, prediction)
  observed <- core_observations(model, prediction$frame)
  function(rows, effects) {
    request <- list(
      quantity = prediction$quantity, family = family_of(model)$name, draws = length(prediction$draws),
      predictors = lapply(parameters, function(evaluate) evaluate(rows, effects)),
      observed = lapply(observed, `[`, rows), row_ids = rows, seed = prediction$seed, digest = digest
    )
    core("predict", request, default_cores())
  }
}

multivariate_evaluator <- function(prediction) {
  fit <- prediction$fit
  frame <- prediction$frame
  responses <- seq_along(fit$blueprint$responses)
  mean <- linear_predictor(prediction, "mu")
  if (is_one_parameter(prediction) || prediction$quantity == "epred") {
    return(function(rows, effects) {
      parts <- mean(rows)
      own <- function(j) parts$coefficients[, (j - 1L) * ncol(parts$x) + seq_len(ncol(parts$x)), drop = FALSE]
      do.call(cbind, lapply(prediction$responses, function(j) tcrossprod(own(j), parts$x))) +
        rep(parts$offset, each = nrow(parts$coefficients))
    })
  }
  group <- if (is.null(fit$blueprint$cov_by)) {
    rep(1L, nrow(frame))
  } else {
    seen_levels(fit$blueprint$cov_by, frame, FALSE, "It has no covariance.")
  }
  y <- matrix(NA_real_, length(responses), nrow(frame))
  if (prediction$quantity != "predict") {
    y[prediction$responses, ] <- t(observed_responses(prediction))
  }
  labels <- seq_along(fit$parameters$name)
  fixed <- list(
    quantity = prediction$quantity, seed = prediction$seed, residuals = core_residuals(fit),
    coefficients = coefficient_positions(fit$parameters),
    draws = list(labels = labels, values = draw_columns(fit, labels, prediction$draws))
  )
  weights <- total_weights(fit$model, frame) %||% rep(1, nrow(frame))
  function(rows, effects) {
    parts <- mean(rows)
    own <- list(
      x = t(parts$x), y = y[, rows, drop = FALSE] - rep(parts$offset, each = nrow(y)), group = group[rows],
      row_ids = rows
    )
    values <- core("predict_jointly", c(own, fixed), default_cores())
    switch(
      prediction$quantity,
      predict = values[, outer(seq_along(rows), (prediction$responses - 1L) * length(rows), `+`), drop = FALSE] +
        rep(parts$offset, each = nrow(values)),
      log_lik = values * rep(weights[rows], each = nrow(values)),
      values
    )
  }
}
