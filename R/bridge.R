#' Fits in other packages
#'
#' These packages take a fit as they take one from brms, and give the same shapes and numbers. brms need not be
#' installed, except for `bayestestR::diagnostic_draws()`.
#'
#' @section emmeans:
#' `emmeans()`, `emtrends()` and `ref_grid()` see the population-level linear predictor, or that of `dpar` or `resp`.
#' `epred = TRUE` gives the mean of the response, and for categories their chances. `re_formula = NULL` adds the group
#' effects and puts the groups in the grid; `allow_new_levels`, `sample_new_levels`, `ndraws` and `draw_ids` are as in
#' [predictions]. Unlike with brms, `type = "response"` undoes a logged response or a lognormal's log without `epred`.
#'
#' emmeans adds its own `offset` to what it is given, which with `epred` is a mean that already has the model's offset.
#' So set an exposure there with `at`, as you must the number of trials: `at = list(size = 1)`.
#'
#' Refused: `epred` together with `dpar` (brms ignores `dpar` then; use `regrid = "response"`), `mode`, and
#' models with `me()`.
#'
#' @section tidybayes:
#' `tidy_draws()`, `get_variables()`, `spread_draws()`, `gather_draws()`, `recover_types()`, `add_epred_draws()`,
#' `add_linpred_draws()`, `add_predicted_draws()`, `add_residual_draws()` and their `_rvars` forms, with `dpar`,
#' `ndraws`, `seed` and `re_formula`.
#'
#' @section marginaleffects:
#' `predictions()`, `comparisons()`, `slopes()`, their `avg_` forms, `datagrid()` and the posterior draws, with `type`
#' `"response"`, `"link"` or `"prediction"`. When marginaleffects loads, the class of a fit is added to its option
#' `marginaleffects_model_classes`. It warns that it does not know `re_formula`, `dpar`, `resp`, `ndraws` and the like
#' for this class; they are applied all the same. `by` and `wts` can name only columns that the model used, unless
#' `newdata` has others.
#'
#' Refused: `vcov`, and `type = "average"`.
#'
#' @section bayestestR and parameters:
#' `describe_posterior()`, `model_parameters()` and the indices behind them, such as `hdi()`, `p_direction()`, `rope()`
#' and `effective_sample()`; `describe_prior()`, `unupdate()`, `mediation()` and the Bayes factors. Older versions of
#' bayestestR need rstan for the effective sample size. Neither lists the loadings of a factor model.
#'
#' Refused: `model_to_priors()`, `sensitivity_to_prior()`, standardising by `"refit"`, and standardising otherwise
#' with a transformed response, categories, special terms or further formulas. parameters itself refuses a fit in
#' `compare_parameters()`.
#'
#' @section performance:
#' `r2()`, `r2_bayes()`, `r2_loo()`, `looic()`, `model_performance()` and `compare_performance()`, whose first model
#' must be one of ours. `icc()` and `r2_nakagawa()` serve Gaussian, Bernoulli, binomial and cumulative models with one
#' response and no formula for a further parameter. `check_collinearity()` serves those without categories or special
#' terms.
#'
#' Refused: `check_model()`, `check_predictions()`, `check_priors()`, `performance_aic()`, `test_bf()` and
#' `test_performance()`. performance itself refuses `variance_decomposition()` for any fit but brms's.
#'
#' @section insight:
#' The `find_` and `get_` functions, `model_info()` and `clean_parameters()`. `get_data()` gives the rows and columns
#' that the model used, never a data frame from the workspace. `get_priors()` has one row for each parameter.
#' `is_model()` and `is_bayesian_model()` go by insight's own lists of classes, and say `FALSE`.
#'
#' Refused: `get_loglikelihood()`, `get_deviance()`, `get_df()`, and `get_predicted()` for one parameter of the family.
#'
#' @section broom.mixed and coda:
#' See [tidy()][tidy.suffbayes_fit] and [as.mcmc()]. `tidy()` also has rows for the parameters of special terms, and
#' names the terms of several responses in its own way.
#' @examples
#' \donttest{
#' fit <- fit_suff(breaks ~ wool + tension, warpbreaks, family = poisson())
#' if (requireNamespace("emmeans", quietly = TRUE)) {
#'   emmeans::emmeans(fit, ~wool, epred = TRUE)
#' }
#' if (requireNamespace("bayestestR", quietly = TRUE)) {
#'   bayestestR::hdi(fit)
#' }
#' }
#' @name outside-packages
NULL

# The packages add and drop generics from version to version, and NAMESPACE would warn of one that is gone. So each
# bridge lists its methods, and those whose generic exists are registered when the package loads.

register_bridges <- function() {
  bridges <- list(
    insight = insight_methods, bayestestR = bayestestr_methods, parameters = parameters_methods,
    datawizard = datawizard_methods, performance = performance_methods, tidybayes = tidybayes_methods,
    marginaleffects = marginaleffects_methods
  )
  register <- function(package) when_loaded(package, function(...) register_methods(package, bridges[[package]]()))
  lapply(names(bridges), register)
  when_loaded("marginaleffects", function(...) announce_to_marginaleffects())
}

register_methods <- function(package, methods) {
  namespace <- asNamespace(package)
  for (generic in intersect(names(methods), names(namespace))) {
    registerS3method(generic, "suffbayes_fit", methods[[generic]], namespace)
  }
}

# The method that a package would use for a fit of brms's. Most read it only through generics that we answer, so they
# serve ours, and give what the installed version gives.
brms_method <- function(package, generic) {
  namespace <- asNamespace(package)
  namespace[[paste0(generic, ".brmsfit")]] %||% namespace[[paste0(generic, ".default")]] %||%
    fail("unsupported", "This version of ", package, " has no ", generic, "() that serves a fit. Use as_draws_df().")
}

# Methods that hand their call to those for brms's fits, with `prepare` applied to each of our fits in it.
borrowed_methods <- function(package, generics, prepare = marked_fit) {
  force(prepare)
  sapply(generics, simplify = FALSE, function(generic) {
    force(generic)
    function(...) call_with_fits(brms_method(package, generic), prepare, substitute(list(...)), list(...))
  })
}

# Results are labelled with the names of the fits, and plots look those up, so each goes by the name it was `written`.
call_with_fits <- function(method, prepare, written, values) {
  fits <- new.env(parent = baseenv())
  argument <- function(value, expression, i) {
    if (!inherits(value, "suffbayes_fit")) {
      return(if (is.language(value)) call("quote", value) else value)
    }
    label <- if (is.language(expression)) deparse1(expression) else ""
    label <- if (grepl("^[^.].{0,200}$", label)) label else paste0("model", i)
    assign(label, prepare(value), fits)
    as.name(label)
  }
  eval(as.call(c(method, Map(argument, values, as.list(written)[-1L], seq_along(values)))), fits)
}

refusing_methods <- function(generics, advice) {
  sapply(generics, simplify = FALSE, function(generic) {
    force(generic)
    function(...) fail("unsupported", generic, "() is not supported for a fit from fit_suff(). ", advice)
  })
}

# insight::is_multivariate() is no generic. It knows a model of another class by this attribute.
insight_mark <- function(fit) if (is_multivariate(fit)) "1"

# Older saved fits lack it.
marked_fit <- function(fit) {
  fit <- check_fit(fit)
  structure(fit, is_mv = insight_mark(fit), class = "suffbayes_fit")
}

# These packages match predictions to rows by position.
check_all_rows <- function(count, newdata) {
  if (count != nrow(newdata)) {
    fail("data", "Some rows of `newdata` are outside the formula's subset() and have no prediction. Remove them.")
  }
}
