#' When a fit warns
#'
#' [fit_suff()] warns, with class `suffbayes_diagnostic_warning`, when its draws should not be trusted yet.
#'
#' | Warning | Meaning | What to do |
#' |---|---|---|
#' | divergent transitions | NUTS could not follow the curvature | raise `adapt_delta`, or use tighter priors |
#' | maximum tree depth | trajectories were cut short | raise `max_treedepth` |
#' | E-BFMI below 0.2 | the chain moves too slowly between energies | use tighter priors on scales |
#' | R-hat above 1.01 | the chains disagree | raise `iter`; look at `plot(fit)` for several modes |
#' | ESS below 100 a chain | too few effective draws | raise `iter` |
#' | Pareto k above 0.7 | the approximation is far from the posterior | use `algorithm = "sampling"` |
#'
#' R-hat and the effective sample sizes are the rank-normalised ones of the posterior package.
#'
#' @param object,x A fit. Other objects are passed on to bayesplot.
#' @param pars The names of variables, or of sampler parameters for `nuts_params()`; all by default.
#' @param ... Not used.
#' @return `rhat()` and `neff_ratio()` give a named vector, and `nuts_params()` and `log_posterior()` the long data
#'   frames that bayesplot's diagnostic plots take. A steered move has `treedepth__` 0.
#' @examples
#' fit <- fit_suff(dist ~ speed, cars)
#' rhat(fit)
#' head(nuts_params(fit))
#' @name diagnostics
NULL

transition_fields <- c("accept_stat__", "stepsize__", "treedepth__", "n_leapfrog__", "divergent__", "energy__")

diagnose_draws <- function(draws, fit) {
  found <- core(
    "convergence",
    list(draws = draws, rows = nrow(draws), iterations = fit$settings$kept),
    fit$settings$cores
  )
  found[is.nan(found)] <- NA
  dimnames(found) <- list(colnames(draws), c("Rhat", "Bulk_ESS", "Tail_ESS", "MCSE"))
  found
}

# A row for each named variable.
convergence_of <- function(fit) {
  if (ncol(fit$draws) > 1.2 * length(fit$variables)) {
    found <- diagnose_draws(fit$draws[, fit$variables, drop = FALSE], fit)
  } else {
    found <- diagnose_draws(fit$draws, fit)[fit$variables, , drop = FALSE]
  }
  rownames(found) <- names(fit$variables)
  found
}

sampler_problems <- function(fit) {
  transitions <- fit$transitions
  if (!length(transitions)) {
    return(NULL)
  }
  settings <- fit$settings
  divergent <- sum(transitions[, 5L])
  saturated <- sum(transitions[, 3L] >= settings$max_treedepth)
  energy <- matrix(transitions[, 6L], settings$kept)
  fraction <- colSums(diff(energy)^2 |> matrix(ncol = ncol(energy))) /
    colSums((energy - rep(colMeans(energy), each = nrow(energy)))^2)
  c(
    if (divergent) {
      paste0(
        counted(divergent, "divergent transition"), " after warm-up. Raise `control = list(adapt_delta = )` above ",
        round(settings$adapt_delta %||% mean(transitions[, 1L]), 2L), "."
      )
    },
    if (saturated) {
      paste0(
        counted(saturated, "transition"),
        " reached the maximum tree depth. Raise `control = list(max_treedepth = )` above ", settings$max_treedepth, "."
      )
    },
    if (nrow(energy) > 10L && any(fraction < 0.2, na.rm = TRUE)) {
      paste0("E-BFMI is as low as ", signif(min(fraction, na.rm = TRUE), 2L), ". Use tighter priors on the scales.")
    }
  )
}

mixing_problems <- function(fit) {
  found <- fit$convergence[!grepl("^(lp__$|prior_)", rownames(fit$convergence)), , drop = FALSE]
  rhat <- found[, "Rhat"]
  ess <- pmin(found[, "Bulk_ESS"], found[, "Tail_ESS"])
  worst <- function(values, which) paste0(" for ", quoted(rownames(found)[which(values)]), ". Raise `iter`.")
  c(
    if (any(rhat > 1.01, na.rm = TRUE)) {
      largest <- format(max(rhat, na.rm = TRUE), digits = 4L)
      paste0("The chains have not mixed: R-hat is ", largest, worst(rhat, which.max))
    },
    if (any(ess < 100 * fit$settings$chains, na.rm = TRUE)) {
      paste0("The effective sample size (ESS) is only ", round(min(ess, na.rm = TRUE)), worst(ess, which.min))
    },
    if (fit$settings$kept < 6L) "There are too few draws to compute R-hat and ESS. Raise `iter`."
  )
}

fit_problems <- function(fit) {
  if (!is.null(fit$pareto_k)) {
    return(
      if (fit$pareto_k > 0.7) {
        paste0(
          "The approximation is unreliable: its Pareto k is ", round(fit$pareto_k, 2L),
          ", over 0.7. Use algorithm = \"sampling\"."
        )
      }
    )
  }
  if (fit$method != "prior") c(sampler_problems(fit), mixing_problems(fit))
}

warn_about_fit <- function(fit) {
  problems <- fit_problems(fit)
  if (length(problems)) {
    warn("diagnostic", paste(problems, collapse = "\n"), "\nSee ?suffbayes::diagnostics.")
  }
  fit
}

by_iteration <- function(fit, copies = 1L) {
  list(
    Chain = rep(seq_len(fit$settings$chains), each = fit$settings$kept, times = copies),
    Iteration = rep(seq_len(fit$settings$kept), fit$settings$chains * copies)
  )
}

#' @rdname diagnostics
#' @exportS3Method bayesplot::nuts_params
nuts_params.suffbayes_fit <- function(object, pars = NULL, ...) { # nolint: object_name_linter.
  check_no_dots(...)
  object <- check_fit(object)
  if (!length(object$transitions)) {
    fail("argument", "This fit was not made by NUTS, so it has no sampler parameters.")
  }
  pars <- vapply(pars %||% transition_fields, check_choice, "", transition_fields, "pars", USE.NAMES = FALSE)
  as_frame(c(
    by_iteration(object, length(pars)),
    list(
      Parameter = factor(rep(pars, each = nrow(object$draws)), pars),
      Value = c(object$transitions[, match(pars, transition_fields)])
    )
  ))
}

#' @rdname diagnostics
#' @exportS3Method bayesplot::log_posterior
log_posterior.suffbayes_fit <- function(object, ...) { # nolint: object_name_linter.
  check_no_dots(...)
  as_frame(c(by_iteration(check_fit(object)), list(Value = object$draws[, object$variables[["lp__"]]])))
}

#' @rdname diagnostics
#' @exportS3Method bayesplot::rhat
rhat.suffbayes_fit <- function(x, pars = NULL, ...) { # nolint: object_name_linter.
  check_no_dots(...)
  found <- diagnose_draws(draws_matrix(x, pars), x)
  stats::setNames(found[, "Rhat"], rownames(found))
}

#' @rdname diagnostics
#' @exportS3Method bayesplot::neff_ratio
neff_ratio.suffbayes_fit <- function(object, pars = NULL, ...) { # nolint: object_name_linter.
  check_no_dots(...)
  found <- diagnose_draws(draws_matrix(object, pars), object)
  stats::setNames(pmin(found[, "Bulk_ESS"], found[, "Tail_ESS"]) / nrow(object$draws), rownames(found))
}
