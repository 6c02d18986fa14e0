# Criteria that a fit keeps. `criteria` holds them and `criteria_arguments` what each was computed with.

criteria <- function() list(loo = loo::loo, waic = loo::waic, kfold = loo::kfold, loo_subsample = loo::loo_subsample)

kept_criterion <- function(fit, name) {
  kept <- fit[["criteria"]][[name]]
  given <- names(fit[["criteria_arguments"]][[name]])
  changes <- intersect(given, c("newdata", "resp", "re_formula", "re.form", "incl_autocor", draw_choosers))
  if (!is.null(kept) && length(changes)) {
    inform("criterion", "Using the ", name, " that the fit keeps, which was computed with ", quoted(changes), ".")
  }
  kept
}

# `compute`, or what a fit keeps if no argument is `given` and none is passed on.
unless_kept <- function(name, given, compute) {
  function(fit, ...) (if (!length(given) && !...length()) kept_criterion(fit, name)) %||% compute(fit, ...)
}

#' @rdname comparison
#' @export
add_criterion <- function(x, ...) {
  if (!inherits(x, "suffbayes_fit")) {
    brms_verb("add_criterion", x)(x, ...)
  } else if ("model_name" %in% ...names()) {
    add_criterion.suffbayes_fit(x, ...)
  } else {
    add_criterion.suffbayes_fit(x, ..., model_name = short_name(substitute(x)))
  }
}

#' @rdname comparison
#' @exportS3Method brms::add_criterion
add_criterion.suffbayes_fit <- function( # nolint: object_name_linter.
  x, criterion, ..., model_name = NULL, overwrite = FALSE, file = NULL, force_save = FALSE
) {
  model_name <- model_name %||% short_name(substitute(x))
  fit <- check_draws(x)
  if (!is_string(model_name)) {
    fail("argument", "`model_name` must be one string.")
  }
  check_file(file)
  known <- c(
    criteria(), bayes_R2 = function(fit, ...) bayes_R2(fit, summary = FALSE, ...),
    loo_R2 = function(fit, ...) loo_R2(fit, summary = FALSE, ...), marglik = bridge_sampler
  )
  if (missing(criterion)) {
    fail("argument", "`criterion` is missing. Choose among ", quoted(names(known)), ".")
  }
  wanted <- unique(vapply(criterion, check_choice, "", names(known), "criterion"))
  arguments <- without_environments(list(...))
  is_kept <- function(name) {
    !is.null(fit[["criteria"]][[name]]) &&
      (!length(arguments) || identical(arguments, fit[["criteria_arguments"]][[name]]))
  }
  new <- if (check_flag(overwrite, "overwrite")) wanted else Filter(Negate(is_kept), wanted)
  for (name in new) {
    value <- known[[name]](replace(fit, "criteria", list(NULL)), ...)
    attr(value, "model_name") <- if (inherits(value, "loo")) model_name
    fit[["criteria"]][[name]] <- value
    fit[["criteria_arguments"]][[name]] <- arguments
  }
  if (check_flag(force_save, "force_save") || length(new)) save_criteria(fit, file) else fit
}

save_criteria <- function(fit, file) {
  if (is.null(file) && !is.null(fit[["file"]])) {
    file <- own_path(fit)
    saved <- if (file.exists(file)) read_saved(file) else fit
    if (!inherits(saved, "suffbayes_fit") || !identical(saved$draws, fit$draws)) {
      warn("file", quoted(file), " no longer holds this fit, so it was left as it is. Give `file` to save the fit.")
      return(fit)
    }
    inform("file", "Saving the fit with its criteria in ", quoted(file), ".")
    return(write_cache(fit, file))
  }
  write_cache(fit, beside_brms(cache_path(list(file = file))))
}
