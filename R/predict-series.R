# Predictions where the rows of a series depend on one another. They are made for all the rows at once.
#
# With a lagged structure, as in brms, each row is predicted from the responses before it, and a missing response is
# simulated. With the others, means ignore the series, predictions draw each one jointly, and a row's log likelihood is
# given the rest of its series.

# Whether a quantity depends on other rows.
reads_series <- function(model, quantity, parameter) {
  structure <- series_of(model)$structure
  length(structure) && (quantity %in% c("predict", "log_lik") || (structure == "lagged" && identical(parameter, "mu")))
}

# As univariate_evaluator(), without a digest.
series_evaluator <- function(prediction) {
  check_matrix_room(length(prediction$draws), 4 * nrow(prediction$frame))
  of <- function(name) {
    own <- list(quantity = "transformed", parameter = name, in_series = FALSE, padding = NULL)
    collect_prediction(replace(prediction, names(own), own))
  }
  series <- arrange_series(prediction$fit, prediction$frame)
  is_student <- family_of(prediction$fit$model)$name == "student"
  own <- list(
    mu = of("mu"), sigma = of("sigma"), nu = if (is_student) of("nu") else Inf,
    y = rep(c(observed_responses(prediction)), each = length(prediction$draws)),
    parameters = draw_columns(prediction$fit, series_positions(prediction$fit$parameters), prediction$draws)
  )
  compute <- if (series_of(prediction$fit$model)$structure == "lagged") lagged_values else joint_values
  values <- if (nrow(prediction$frame)) with_seed(prediction$seed, compute(own, series, prediction))
  function(rows, effects) values[, rows, drop = FALSE]
}

log_student <- function(residuals, scales, nu) stats::dt(residuals / scales, nu, log = TRUE) - log(scales)

lagged_values <- function(own, series, prediction) {
  orders <- series$structure$lagged
  mu <- errors <- own$mu
  y <- array(own$y, dim(mu))
  is_drawn <- anyNA(y) || prediction$quantity == "predict"
  noise <- if (is_drawn) own$sigma * stats::rt(length(mu), own$nu)
  ends <- cumsum(series$lengths)
  for (step in seq_len(max(series$lengths))) {
    places <- (ends - series$lengths + step)[series$lengths >= step]
    lagged <- function(count, before) {
      terms <- lapply(seq_len(min(count, step - 1L)), function(lag) {
        own$parameters[, before + lag] * errors[, series$rows[places - lag], drop = FALSE]
      })
      Reduce(`+`, terms, 0)
    }
    rows <- series$rows[places]
    averaged <- mu[, rows] + lagged(orders$ma, orders$ar)
    mu[, rows] <- averaged + lagged(orders$ar, 0L)
    absent <- rows[is.na(y[1L, rows])]
    if (length(absent)) {
      y[, absent] <- mu[, absent] + noise[, absent]
    }
    errors[, rows] <- y[, rows] - averaged
  }
  weights <- rep(total_weights(prediction$fit$model, prediction$frame) %||% 1, each = nrow(mu))
  switch(prediction$quantity, predict = mu + noise, log_lik = weights * log_student(y - mu, own$sigma, own$nu), mu)
}

joint_values <- function(own, series, prediction) {
  apply_series <- function(operation, values) {
    request <- list(series = series, operation = operation, parameters = own$parameters, values = values)
    core("apply_series", request, default_cores())
  }
  group <- replace(series$rows, series$rows, rep(seq_along(series$lengths), series$lengths))
  is_student <- is.matrix(own$nu)
  if (prediction$quantity == "predict") {
    noise <- apply_series("colour", array(stats::rnorm(length(own$mu)), dim(own$mu)))
    nu <- if (is_student) own$nu[, rep(1L, length(series$lengths)), drop = FALSE]
    scales <- if (is_student) sqrt(nu / stats::rchisq(length(nu), nu))[, group, drop = FALSE] else 1
    return(own$mu + own$sigma * noise * scales)
  }
  residuals <- (own$y - own$mu) / own$sigma
  solved <- apply_series("solve", residuals)
  precisions <- apply_series("precisions", residuals)
  nu <- own$nu + rep(series$lengths[group] - 1, each = nrow(solved))
  # Student's t widens with the squared distance of the other rows.
  others <- if (is_student) t(rowsum(t(residuals * solved), group))[, group, drop = FALSE] - solved^2 / precisions
  widening <- if (is_student) (own$nu + others) / nu else 1
  log_student(own$sigma * solved / precisions, own$sigma * sqrt(widening / precisions), nu)
}
