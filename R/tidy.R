#' A fit as tidy tables
#'
#' The columns are those that broom.mixed gives for a brms fit. A fit also works with `emmeans::emmeans()`.
#'
#' @param x A fit.
#' @param effects Any of `"fixed"`, `"ran_pars"` (every other parameter) and `"ran_vals"` (the group effects).
#' @param robust Whether to give medians and MADs in place of means and SDs.
#' @param conf.int,conf.level Whether to give central intervals, and their probability.
#' @param exponentiate Whether to exponentiate the coefficients and their intervals.
#' @param ... Not used.
#' @return A data frame: a row for each parameter from `tidy()`, and one row from `glance()`.
#' @examples
#' fit <- fit_suff(mpg ~ wt + (1 | cyl), mtcars)
#' tidy(fit)
#' glance(fit)
#' @export
tidy.suffbayes_fit <- function(
  x, effects = c("fixed", "ran_pars"), robust = FALSE, conf.int = TRUE, conf.level = 0.95, exponentiate = FALSE, ...
) {
  check_no_dots(...)
  fit <- check_fit(x)
  effects <- vapply(effects, check_choice, "", c("fixed", "ran_pars", "ran_vals"), "effects")
  probs <- central_probs(check_probability(conf.level, "conf.level"))
  tables <- c(list(tidy_parameters(fit, probs, robust)), if ("ran_vals" %in% effects) tidy_effects(fit, probs, robust))
  table <- as_frame(stack_tables(tables))
  if (check_flag(exponentiate, "exponentiate")) {
    fixed <- table$effect == "fixed"
    table[fixed, c("estimate", "conf.low", "conf.high")] <- exp(table[fixed, c("estimate", "conf.low", "conf.high")])
    table$std.error[fixed] <- table$std.error[fixed] * table$estimate[fixed]
  }
  unwanted <- c(
    if (!"ran_vals" %in% effects) "level",
    if (!is_multivariate(fit)) "response",
    if (!check_flag(conf.int, "conf.int")) c("conf.low", "conf.high")
  )
  subset_frame(table[setdiff(names(table), unwanted)], which(table$effect %in% effects))
}

tidy_rows <- function(summary, effect, response = NA, group = NA, level = NA, term, component = "cond") {
  labels <- lapply(
    list(response = response, effect = effect, component = component, group = group, level = level, term = term),
    as.character
  )
  c(
    lapply(labels, rep_len, nrow(summary)),
    stats::setNames(asplit(unname(summary), 2L), c("estimate", "std.error", "conf.low", "conf.high"))
  )
}

tidy_term <- function(names) sub("^Intercept($|\\[)", "(Intercept)\\1", names)

tidy_parameters <- function(fit, probs, robust) {
  # `disc` is held at 1 unless the user says otherwise.
  is_held <- function(name) all(fit$draws[, fit$variables[[name]]] == 1)
  held <- Filter(is_held, fit$parameters$name[fit$parameters$class == "disc"])
  names <- setdiff(fit$parameters$name[summarised_positions(fit)], held)
  shown <- lapply(fit$parameters, `[`, stats::na.omit(match(names, fit$parameters$name)))
  is_fixed <- shown$class %in% c("b", "Intercept")
  term <- shown$label
  term[is_fixed] <- paste0(
    dpar_prefix(shown$dpar), tidy_term(ifelse(shown$class == "Intercept", "Intercept", shown$coef))
  )[is_fixed]
  term[is_fixed & shown$col > 0L] <- tidy_term(
    substring(shown$label, nchar(affixed("", shown$resp, "_")) + 1L)[is_fixed & shown$col > 0L]
  )
  for (i in which(shown$class %in% c("sd", "cor"))) {
    grouping <- fit$blueprint$groupings[[shown$part[i]]]
    terms <- paste0(dpar_prefix(grouping$dpars), tidy_term(grouping$coefs), copy_suffixes(grouping))
    own <- unique(c(shown$row[i], shown$col[i]))
    terms <- paste0(if (length(own) > 1L && is_joint(fit)) paste0(grouping$resps[own], "_"), terms[own])
    term[i] <- paste0(shown$class[i], "__", paste(terms, collapse = "."))
  }
  term[shown$name == "sigma"] <- "sd__Observation"
  group <- ifelse(nzchar(shown$group), shown$group, ifelse(shown$class %in% c("sigma", "rescor"), "Residual", NA))
  summary <- summarise_draws(fit$draws[, fit$variables[shown$name], drop = FALSE], probs, robust)
  # As in broom.mixed, the coefficients of `zi` have their plain names in a component of their own.
  is_inflation <- shown$class == "zi" | (shown$dpar == "zi" & shown$class != "cor")
  term[is_inflation] <- sub("(^|__)zi_", "\\1", term[is_inflation])
  tidy_rows(
    summary, ifelse(is_fixed, "fixed", "ran_pars"), replace(shown$resp, !nzchar(shown$resp), NA), group, term = term,
    component = ifelse(is_inflation, "zi", "cond")
  )
}

tidy_effects <- function(fit, probs, robust) {
  if (is_joint(fit)) {
    fits <- Filter(function(own) length(own$blueprint$groupings), response_fits(fit))
    return(flatten(lapply(fits, tidy_effects, probs, robust)))
  }
  effects <- ranef(fit, robust = robust, probs = probs)
  Map(
    function(summary, group) {
      terms <- rep(tidy_term(dimnames(summary)[[3L]]), each = nrow(summary))
      tidy_rows(
        matrix(aperm(summary, c(1L, 3L, 2L)), ncol = 4L), "ran_vals", group = group, level = rownames(summary),
        term = terms, response = fit[["joint"]]$resp %||% NA
      )
    },
    effects,
    names(effects)
  )
}

#' @rdname tidy.suffbayes_fit
#' @export
glance.suffbayes_fit <- function(x, ...) {
  check_no_dots(...)
  fit <- check_fit(x)
  as_frame(c(
    list(algorithm = fit$settings$algorithm, pss = nrow(fit$draws), nobs = stats::nobs(fit)),
    if ("sigma" %in% names(fit$variables)) list(sigma = mean(draws_matrix(fit, "sigma")))
  ))
}
