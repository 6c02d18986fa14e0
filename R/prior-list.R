#' The priors of a model
#'
#' `default_priors()` lists the priors that a model would get and that can be set. Its table may be edited and passed
#' as `prior`. `get_prior()` and `default_prior()` give it in brms's order, and `validate_prior()` with your own
#' priors in place, or says what is wrong with those. While brms is attached, these three ask brms first.
#' `prior_summary()` lists the priors that a fit used.
#'
#' @param formula A formula, a list of them, or a result of [bf()].
#' @inheritParams fit_suff
#' @param data2,knots,drop_unused_levels,stanvars As in [fit_suff()].
#' @param object A fit; for `default_prior()`, a formula.
#' @param all `FALSE` leaves out the rows that have no prior of their own.
#' @param sample_prior As in [fit_suff()]. The table is the same for each choice.
#' @param ... `contrasts`, as in [fit_suff()]; for brms's three verbs, also the arguments of `default_priors()`.
#'   `prior_summary()` takes none.
#' @return A data frame of class `brmsprior`; see [set_prior()].
#' @examples
#' default_priors(weight ~ Time + (Time | Chick), ChickWeight)
#' @export
default_priors <- function(
  formula, data = NULL, family = gaussian(), weights, offset, subset, na.action, cov_by = NULL, data2 = NULL,
  knots = NULL, drop_unused_levels = TRUE, ...
) {
  check_dots_among(c("contrasts", names(default_only_arguments)), ...)
  further <- further_arguments(data2 = data2, knots = knots, drop_unused_levels = drop_unused_levels, ...)
  problem <- unspecified_problem(data, model_arguments(environment(), parent.frame()), further)
  describe_priors(list_parameters(problem), robust = problem$statistics$response$robust)
}

unspecified_problem <- function(data, arguments, further) {
  read_problem(imputed_sets(data)[[1L]] %||% data, c(arguments, further[reading_arguments]), default_cores())
}

# Makes the current call again to brms's verb `name` if brms is attached, and otherwise or if that fails to `ours`.
ask_brms_first <- function(name, ours) {
  call <- sys.call(sys.parent())
  caller <- parent.frame(2L)
  names(call) <- if (length(names(call))) sub("^object$", "formula", names(call))
  ask <- function(verb) eval(`[[<-`(call, 1L, verb), caller)
  if (!is_attached("brms")) {
    return(in_brms_order(ask(ours)))
  }
  tryCatch(ask(getExportedValue("brms", name)), error = function(refusal) {
    tryCatch(in_brms_order(ask(ours)), error = function(e) stop(refusal))
  })
}

# Scripts set priors by a row's number. brms sorts in the locale's order, and has no row for all the simplexes.
in_brms_order <- function(table) {
  rows <- order(table$resp, table$dpar, table$nlpar, table$class, table$group, table$coef)
  is_spare <- table$class == "simo" & !nzchar(table$coef) & table$source == "default"
  for (row in which(is_spare)) {
    own <- table$class == "simo" & table$resp == table$resp[row] & table$dpar == table$dpar[row] & !nzchar(table$prior)
    table$prior[own] <- table$prior[row]
  }
  structure(table[rows[!is_spare[rows]], ], row.names = seq_len(sum(!is_spare)), note = attr(table, "note"))
}

#' @rdname default_priors
#' @export
get_prior <- function(formula, ...) ask_brms_first("get_prior", default_priors)

#' @rdname default_priors
#' @export
default_prior <- function(object, ...) ask_brms_first("get_prior", default_priors)

#' @rdname default_priors
#' @export
validate_prior <- function(
  prior, formula, data = NULL, family = gaussian(), sample_prior = "no", stanvars = NULL, ...
) {
  ask_brms_first("validate_prior", completed_priors)
}

completed_priors <- function(
  prior, formula, data = NULL, family = gaussian(), sample_prior = "no", ..., weights, offset, subset, na.action,
  cov_by = NULL
) {
  check_sample_prior(sample_prior)
  further <- c(further_arguments(...), list(home = parent.frame()))
  arguments <- c(model_arguments(environment(), parent.frame()), list(has_shrinkage = has_shrinkage(prior)))
  problem <- unspecified_problem(data, arguments, further)
  # Whether there is a posterior is the fit's to say.
  problem <- specify(problem, prior, further, !any(list_parameters(problem)$class == "unknown"))
  shown_priors(problem, problem$statistics$response$robust)
}

shown_priors <- function(x, robust) {
  with_decov_shown(describe_priors(x$parameters, x$priors, robust), x$blueprint[["decov"]])
}

#' @rdname default_priors
#' @export
prior_summary.suffbayes_fit <- function(object, all = TRUE, ...) {
  check_no_dots(...)
  object <- check_fit(object)
  table <- shown_priors(object, object$robust_defaults)
  if (check_flag(all, "all")) table else table[nzchar(table$prior), ]
}
