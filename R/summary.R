#' Summarise a fit
#'
#' The tables are brms's. The header also says how the draws were made, none of which changes their posterior:
#' * *Cells* are the distinct rows, to which the data were collapsed.
#' * Warm-up has *settled* when further tuning would change nothing, and it ends there.
#' * A *move* is one step of a chain. A *steered* one follows the posterior's normal approximation, which is cheap, and
#'   is accepted or rejected by the true density.
#' * *Local statistics* describe the likelihood near its mode, and a few rows correct each move exactly.
#'
#' `vignette("sufficiency")` explains these. An approximation, which runs only when asked for, says that it is one.
#'
#' @param object,x A fit.
#' @param prob The probability within the intervals.
#' @param robust Whether to give medians and MADs in place of means and SDs.
#' @param mc_se Whether to add the Monte Carlo standard error of each mean.
#' @param priors Whether to show the priors.
#' @param standardised For a factor model, whether loadings and residual SDs are in units of each item's implied SD.
#' @param digits The number of decimal places to print.
#' @param ... `print()` passes these to `summary()`.
#' @return A list with brms's tables `fixed`, `random` (one for each grouping), `spec_pars` and `rescor_pars`. A model
#'   with such terms also has `splines`, `gp`, `mo`, `cor_pars` and `shrinkage`, a factor model `loadings` and
#'   `factor_cor`, and a fit by passes its `distance` (see [fit_suff()]).
#' @examples
#' fit <- fit_suff(mpg ~ wt + (1 | cyl), mtcars)
#' summary(fit, prob = 0.9)$fixed
#' @export
summary.suffbayes_fit <- function(
  object, prob = 0.95, robust = FALSE, mc_se = FALSE, priors = FALSE, standardised = FALSE, ...
) {
  check_no_dots(...)
  fit <- check_fit(object)
  parameters <- fit$parameters
  shown <- summarised_positions(fit)
  draws <- fit$draws[, fit$variables[parameters$name[shown]], drop = FALSE]
  convergence <- fit$convergence[parameters$name[shown], , drop = FALSE]
  if (check_flag(standardised, "standardised")) {
    draws <- standardise_items(fit, draws, shown)
    convergence <- diagnose_draws(draws, fit)
  }
  table <- summary_table(draws, convergence, prob, robust, mc_se)
  section <- function(classes, part = parameters$part[shown]) {
    rows <- parameters$class[shown] %in% classes & parameters$part[shown] == part
    data.frame(table[rows, , drop = FALSE], row.names = make.unique(parameters$label[shown][rows]), check.names = FALSE)
  }
  optional <- function(classes) if (any(parameters$class %in% classes)) section(classes)
  groupings <- fit$blueprint$groupings
  structure(
    class = "suffbayes_summary",
    list(
      formula = stats::formula(fit),
      family = stats::family(fit),
      nobs = fit$observations,
      ngrps = lapply(pluck(groupings, "levels"), length),
      algorithm = fit$settings$algorithm,
      method = fit$method,
      distance = fit[["passes"]]$distance,
      header = summary_header(fit),
      problems = fit_problems(fit),
      prior = if (check_flag(priors, "priors")) prior_summary(fit),
      standardised = standardised,
      fixed = section(c("Intercept", "b")),
      spec_pars = section(c(further_parameters(fit$model), "theta", "delta", noisy_classes)),
      cor_pars = optional(series_classes),
      rescor_pars = section("rescor"),
      random = if (length(groupings)) {
        Map(function(grouping, part) section(c("sd", "cor", "df"), part), groupings, seq_along(groupings))
      },
      splines = optional("sds"),
      gp = optional(c("sdgp", "lscale")),
      mo = optional("simo"),
      shrinkage = optional(shrinkage_classes),
      loadings = section("loading"),
      factor_cor = section("factor_cor"),
      loading_table = loading_table(fit, section("loading")$Estimate)
    )
  )
}

summary_table <- function(draws, convergence, prob, robust, mc_se) {
  estimates <- summarise_draws(draws, central_probs(prob), robust)
  colnames(estimates)[3:4] <- paste0(c("l-", "u-"), 100 * prob, "% CI")
  if (check_flag(mc_se, "mc_se")) {
    if (robust) {
      fail("unsupported", "`mc_se` is the error of the mean, so it is not supported with `robust`.")
    }
    estimates <- cbind(estimates[, 1L, drop = FALSE], MCSE = convergence[, "MCSE"], estimates[, -1L, drop = FALSE])
  }
  cbind(estimates, convergence[, 1:3, drop = FALSE])
}

summarised_positions <- function(fit) {
  shown <- c(stats::na.omit(match(names(fit$variables), fit$parameters$name)))
  shown[!fit$parameters$class[shown] %in% detail_classes]
}

method_descriptions <- c(
  linear = "NUTS on cross-products",
  classes = "NUTS on cross-products for each residual variance",
  grouped = "NUTS, group effects integrated out",
  nested = "NUTS, nested effects integrated out level by level",
  dense = "NUTS, crossed effects integrated out by a blocked factorisation",
  crossed = "NUTS within exact block updates of the crossed effects",
  cells = "NUTS on cells",
  program = "NUTS on the program's graph",
  forward = "independent draws, by running the program forwards",
  guide = "independent draws from the program's guide",
  local = "moves on local statistics, corrected exactly",
  passes = "sums from passes over the rows",
  scatter = "NUTS on means and scatter matrices",
  components = "a hurdle's two parts, each by itself",
  apart = "each response by itself",
  prior = "independent draws from the prior; the responses are not used"
)

links_text <- function(x) {
  links <- family_of(x$model)$links
  links <- replace(links, !names(links) %in% names(predictors_of(x$model)), "identity")
  if (is_nominal(x$model)) {
    links <- c(sapply(category_predictors(x$blueprint), function(name) links[["mu"]]), links[-1L])
  }
  if (is_mixture(x$model)) {
    links <- links[-1L]
  }
  paste(names(links), "=", links, collapse = "; ")
}

model_header <- function(fit) {
  each <- submodels_of(fit)
  lines <- function(describe) paste(unlist(lapply(each, describe)), collapse = "\n         ")
  families <- vapply(each, function(x) {
    family <- family_of(x$model)
    if (is_mixture(x$model)) {
      return(paste0("mixture(", toString(pluck_strings(family$mix, "name")), ")"))
    }
    if (is.null(family$factors)) family$name else paste0("gaussian, ", counted(family$factors$count, "factor"))
  }, "")
  c(
    Family = if (is_joint(fit)) paste0("MV(", toString(families), ")") else families,
    Links = lines(links_text),
    Formula = lines(function(x) {
      c(formula_text(x$model), sprintf("cov_by = %s", vapply(c(response_of(x$model)$cov_formula), deparse1, "")))
    })
  )
}

summary_header <- function(fit) {
  c(
    model_header(fit),
    Data = paste0(
      fit$data_name, " (Number of observations: ", format(fit$observations, scientific = FALSE),
      if (!is.null(fit$cells)) paste0("; cells: ", fit$cells), ")"
    ),
    Priors = if (has_stand_in_defaults(fit)) {
      "without the rows, the defaults use the response's mean and SD,\n not brms's median and MAD; see prior_summary()"
    },
    sampling_header(fit)
  )
}

# Whether a default prior in force takes its scale from statistics.
has_stand_in_defaults <- function(fit) {
  if (!isFALSE(fit[["robust_defaults"]])) {
    return(FALSE)
  }
  priors <- shown_priors(fit, robust = FALSE)
  any(priors$source == "default" & startsWith(priors$prior, "student_t("))
}

sampling_header <- function(fit) {
  settings <- fit$settings
  draws <- paste0(
    counted(settings$chains, "chain"), ", each with iter = ", settings$iter, "; warmup = ", settings$warmup,
    "; thin = ", settings$thin, ";\n         total post-warmup draws = ", nrow(fit$draws),
    if (isTRUE(fit[["warmed"]] < settings$warmup)) paste0("; warm-up had settled after ", fit$warmed)
  )
  method <- method_descriptions[[fit$method]]
  # Where a saved fit has no count, its kept draws tell only if they are all of the moves.
  steered <- fit[["steered"]] %||% if (length(fit$transitions) && settings$thin == 1L) mean(fit$transitions[, 4L] == 0)
  if (fit$method == "local") {
    method <- sprintf(
      "%s: %.0f%% accepted, each reading %s rows;\n         lp__ is that of the expansion", method,
      100 * fit$local$accepted, format(signif(fit$local$rows_read, 2L), big.mark = ",", scientific = FALSE)
    )
  } else if (fit$method %in% c("components", "apart")) {
    each <- paste0(names(fit$components), ": ", method_descriptions[fit$components])
    method <- paste0(c(method, each), collapse = ";\n         ")
  } else if (isTRUE(steered > 0)) {
    method <- paste0(method, "; ", round(100 * steered), "% of moves steered and corrected exactly")
  }
  change <- if (isTRUE(fit[["repeats"]] > 1L)) {
    paste(fit$repeats, "transitions an iteration")
  } else if (!is.null(fit[["rewarmed"]])) {
    "the full warm-up"
  }
  if (!is.null(change)) {
    method <- paste0(method, ";\n         second run, with adapt_delta = ", fit$aim, " and ", change)
  }
  if (!is.null(fit$pareto_k)) {
    draws <- paste(nrow(fit$draws), "independent draws")
    quality <- if (fit$method == "passes") describe_passes(fit) else tail_shapes(fit)
    method <- paste0(settings$algorithm, " approximation, not the exact posterior; ", quality)
  }
  c(
    Draws = draws, Method = method,
    Modes = if (length(mode_lines(fit))) paste(mode_lines(fit), collapse = "\n         ")
  )
}

print_table <- function(title, table, digits) {
  if (!NROW(table)) {
    return()
  }
  formats <- paste0("%.", ifelse(endsWith(names(table), "_ESS"), 0L, ifelse(names(table) == "Rhat", 2L, digits)), "f")
  cat(title, "\n", sep = "")
  print(
    matrix(unlist(Map(sprintf, formats, table)), nrow(table), dimnames = dimnames(table)),
    quote = FALSE,
    right = TRUE
  )
  cat("\n")
}

#' @export
print.suffbayes_summary <- function(x, digits = 2, ...) {
  digits <- check_count(digits, "digits", 0L, 20L)
  titles <- format(names(x$header), justify = "right")
  lines <- gsub("\n *", paste0("\n", strrep(" ", nchar(titles[1L]) + 2L)), x$header)
  cat(paste0(titles, ": ", lines, "\n"), "\n", sep = "")
  if (!is.null(x$prior)) {
    cat("Priors:\n")
    print(x$prior)
    cat("\n")
  }
  print_table("Parameters:", x[["parameters"]], digits)
  print_table("Transformed Parameters:", x[["transformed"]], digits)
  print_table("Data, Drawn Anew:", x[["drawn"]], digits)
  print_table("Generated Quantities:", x[["generated"]], digits)
  print_table("Smooth Terms:", x[["splines"]], digits)
  print_table("Gaussian Process Terms:", x[["gp"]], digits)
  print_table("Correlation Structures:", x[["cor_pars"]], digits)
  if (length(x$random)) {
    cat("Group-Level Effects:\n")
  }
  for (name in names(x$random)) {
    print_table(paste0("~", name, " (Number of levels: ", x$ngrps[[name]], ")"), x$random[[name]], digits)
  }
  if (!is.null(x$loading_table)) {
    cat(if (x$standardised) "Standardised ", "Loadings (intervals are in summary(fit)$loadings):\n", sep = "")
    print(round(x$loading_table, digits), na.print = "")
    cat("\n")
  }
  print_table("Factor Correlations:", x$factor_cor, digits)
  print_table("Population-Level Effects:", x$fixed, digits)
  print_table("Simplex Parameters:", x[["mo"]], digits)
  print_table("Shrinkage Parameters:", x[["shrinkage"]], digits)
  print_table(if (is.null(x$loading_table)) "Family Specific Parameters:" else "Residual SDs:", x$spec_pars, digits)
  print_table("Residual Correlations:", x$rescor_pars, digits)
  cat("Bulk_ESS and Tail_ESS are effective sample sizes. Rhat compares split chains and is 1 at convergence.\n")
  cat(sprintf("Warning: %s\n", x$problems), sep = "")
  invisible(x)
}

#' @rdname summary.suffbayes_fit
#' @export
print.suffbayes_fit <- function(x, digits = 2, ...) {
  print(summary(x, ...), digits = digits)
  invisible(x)
}
