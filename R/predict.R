#' Predictions
#'
#' `posterior_linpred()` draws the linear predictor, `posterior_epred()` the expected response and
#' `posterior_predict()` new responses. `fitted()`, `predict()` and `residuals()` summarise such draws a block of rows
#' at a time, so they work at any number of rows. [set.seed()] reproduces whatever is random.
#'
#' New rows are treated as the fit's were: with its spline and polynomial bases, scaling, contrasts, levels and
#' offsets. Groups are matched by value, whatever their type. A binary response is matched by its labels.
#' A term such as `ave(x, g)`, `rank(x)` or `(1 | as.numeric(factor(id)))` has no value for rows that the fit has not
#' seen; compute it as a column instead.
#'
#' Expectations and new responses respect `trunc()` and `rate()`, and are not censored. Rows of `newdata` outside a
#' `subset()` in the formula are left out, as in brms.
#'
#' As in brms, `NA` in a factor whose contrasts sum to zero stands for the mean over its levels. A new row with any
#' other missing predictor gives `NA`, and so do the rows that `na.action = na.exclude` dropped.
#'
#' @param object A fit.
#' @param newdata Rows to predict; the fit's own by default.
#' @param ... Any of:
#'   * `re_formula`: the group terms to include; `NULL` for all, `NA` for none, or a formula such as `~ (1 | g)`.
#'   * `allow_new_levels`: if `TRUE`, each group that the fit has not seen gets effects of its own. A group
#'     that is `NA` does even otherwise, and then by `"uncertainty"` unless you choose.
#'   * `sample_new_levels`: where those come from. `"gaussian"`, the default, draws them from the fitted normal.
#'     `"uncertainty"`, which is brms's default, takes those of a fitted group at random in each draw, and
#'     `"old_levels"` those of one fitted group throughout.
#'   * `point_estimate`: `"mean"` or `"median"` puts that of each parameter in place of the draws, as one draw or as
#'     `ndraws_point_estimate` copies.
#'   * `ndraws`, a number of draws to pick at random, or `draw_ids`, their numbers; in older brms
#'     `nsamples` and `subset`.
#'   * `resp`: which of several responses.
#'   * `incl_autocor`: `FALSE` leaves out a term of [autocorrelation].
#' @param transform Whether to apply the inverse link. For ratings that leaves out the thresholds and `cs()`.
#' @param dpar One of the family's parameters, such as `"sigma"`, to give in place of the mean. Name a [non-linear]
#'   parameter as `nlpar` instead.
#' @param scale `"linear"` for the linear predictor.
#' @param summary Whether to summarise the draws.
#' @param robust Whether to give medians and MADs in place of means and SDs.
#' @param probs The quantiles to give.
#' @param prob The probability within the central interval.
#' @param method What to subtract from the response: `"posterior_epred"` or `"posterior_predict"`.
#' @param type `"pearson"` divides each residual by the predictive SD.
#' @param nsim,seed As in [simulate()].
#' @return Draws come as a draws x rows matrix and summaries as rows x statistics, each with a third dimension for
#'   several responses or for [categories]. `simulate()` gives a data frame with a column for each simulation.
#' @examples
#' fit <- fit_suff(weight ~ splines::ns(Time, 2) + (1 | Chick), ChickWeight)
#' fitted(fit, newdata = data.frame(Time = c(0, 10, 20)), re_formula = NA)
#' predict(fit, newdata = data.frame(Time = 10, Chick = "new"), allow_new_levels = TRUE)
#' dim(posterior_predict(fit, ndraws = 10))
#' @name predictions
NULL

prepare_expectation <- function(object, quantity, newdata, dpar, ...) {
  prepare_prediction(object, quantity, newdata, ..., .parameter = dpar)
}

warn_of_censoring <- function(prediction) {
  if (any(vapply(parts_of(prediction), function(part) !is.null(additions_of(part$fit$model)$cens), TRUE))) {
    warn("censored", "Censored responses are taken as they stand, so the result may mean little.")
  }
}

#' @rdname predictions
#' @export
posterior_linpred.suffbayes_fit <- function(object, transform = FALSE, newdata = NULL, dpar = NULL, ...) {
  prediction <- prepare_expectation(
    object, if (check_flag(transform, "transform")) "transformed" else "linpred", newdata, dpar, ...
  )
  collect_prediction(prediction)
}

#' @rdname predictions
#' @export
posterior_epred.suffbayes_fit <- function(object, newdata = NULL, ..., dpar = NULL) {
  prediction <- prepare_expectation(object, "epred", newdata, dpar, ...)
  collect_prediction(prediction)
}

#' @rdname predictions
#' @export
posterior_predict.suffbayes_fit <- function(object, newdata = NULL, ..., seed = NULL) {
  with_given_seed(seed, new_responses(prepare_prediction(object, "predict", newdata, ...)))
}

new_responses <- function(prediction) {
  draws <- collect_prediction(prediction)
  fit <- prediction$fit
  if (predicts_categories(fit)) structure(draws, levels = fit$blueprint$categories$labels) else draws
}

#' @rdname predictions
#' @export
fitted.suffbayes_fit <- function(
  object, newdata = NULL, ..., scale = c("response", "linear"), dpar = NULL, summary = TRUE, robust = FALSE,
  probs = c(0.025, 0.975)
) {
  if (abbreviates(...)) {
    return(call_in_full(environment(), ...))
  }
  quantity <- if (check_choice(scale, c("response", "linear"), "scale") == "linear") "linpred" else "epred"
  prediction <- prepare_expectation(object, quantity, newdata, dpar, ...)
  out <- collect_prediction(prediction, check_flag(summary, "summary"), probs, robust)
  if (summary && !is_joint(prediction$fit) && has_categories(prediction$fit$model) && length(dim(out)) == 3L) {
    names <- dimnames(out)[[3L]]
    dimnames(out)[[3L]] <- if (prediction$quantity == "epred") chance_names(names) else paste0("eta", seq_along(names))
  }
  out
}

#' @rdname predictions
#' @export
predict.suffbayes_fit <- function(
  object, newdata = NULL, ..., summary = TRUE, robust = FALSE, probs = c(0.025, 0.975)
) {
  if (abbreviates(...)) {
    return(call_in_full(environment(), ...))
  }
  if (!check_flag(summary, "summary")) {
    return(posterior_predict.suffbayes_fit(object, newdata, ...))
  }
  prediction <- prepare_prediction(object, "predict", newdata, ...)
  if (predicts_categories(prediction$fit)) {
    return(category_shares(prediction))
  }
  collect_prediction(prediction, TRUE, probs, robust)
}

#' @rdname predictions
#' @export
residuals.suffbayes_fit <- function(
  object, newdata = NULL, ..., method = "posterior_epred", type = c("ordinary", "pearson"),
  summary = TRUE, robust = FALSE, probs = c(0.025, 0.975)
) {
  if (abbreviates(...)) {
    return(call_in_full(environment(), ...))
  }
  methods <- c(posterior_epred = "epred", posterior_predict = "predict", fitted = "epred", predict = "predict")
  method <- methods[[check_choice(method, names(methods), "method")]]
  prediction <- prepare_prediction(object, method, newdata, ..., .also = c("response", "noise"))
  if (any(vapply(pluck(parts_of(prediction), "fit"), predicts_categories, TRUE))) {
    fail("unsupported", "A category has no residual. Use fitted(), or pp_check(type = \"bars\").")
  }
  warn_of_censoring(prediction)
  y <- observed_responses(prediction)
  spread <- array(1, dim(y))
  if (check_choice(type, c("ordinary", "pearson"), "type") == "pearson") {
    keep <- function(values, rows) spread[rows, ] <<- values[2L, ]
    over_blocks(as_simulation(prediction), keep, summary_digest(numeric(), FALSE))
  }
  collect_prediction(prediction, check_flag(summary, "summary"), probs, robust, function(values, rows) {
    (rep(y[rows, ], each = nrow(values)) - values) / rep(spread[rows, ], each = nrow(values))
  })
}

#' @rdname predictions
#' @export
predictive_error.suffbayes_fit <- function(object, newdata = NULL, ..., method = "posterior_predict") {
  stats::residuals(object, newdata, ..., method = method, summary = FALSE)
}

#' @rdname predictions
#' @export
predictive_interval.suffbayes_fit <- function(object, prob = 0.9, newdata = NULL, ...) {
  prediction <- prepare_prediction(object, "predict", newdata, ...)
  if (any(vapply(parts_of(prediction), function(part) response_kind(part$fit$model) == "nominal", TRUE))) {
    fail("unsupported", "Categories without an order have no interval. predict() gives the share of each.")
  }
  percent_columns(collect_prediction(prediction, TRUE, central_probs(prob)), prob)
}

#' @rdname predictions
#' @export
simulate.suffbayes_fit <- function(object, nsim = 1, seed = NULL, newdata = NULL, ...) {
  available <- nrow(check_fit(object)$draws)
  nsim <- check_count(nsim, "nsim")
  choosing_draws <- intersect(...names(), draw_choosers)
  if (length(choosing_draws)) {
    fail("argument", "simulate() picks `nsim` draws itself. For ", quoted(choosing_draws), ", use posterior_predict().")
  }
  values <- with_given_seed(seed, {
    ids <- sample.int(available, nsim, replace = nsim > available)
    prediction <- prepare_prediction(object, "predict", newdata, draw_ids = ids, ...)
    collect_prediction(prediction)
  })
  columns <- lapply(seq_len(nsim), function(i) {
    if (predicts_categories(prediction$fit)) {
      return(category_values(prediction$fit, values[i, ]))
    }
    if (is.matrix(values)) values[i, ] else array(values[i, , ], dim(values)[-1L], dimnames(values)[-1L])
  })
  as_frame(stats::setNames(columns, paste0("sim_", seq_len(nsim))))
}
