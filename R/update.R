#' Refit a model with changes
#'
#' The fit's own priors carry over where they still apply, and new ones take precedence. The seed does not carry over.
#'
#' @param object A fit.
#' @param formula. A new formula, in which `.` stands for what the old one had.
#' @param newdata New data. A fit keeps only the columns and rows that it used, so a new variable needs this.
#'   The fit's `subset` applies to it, unless you give another or `subset = NULL`.
#' @param ... Other arguments of [fit_suff()].
#' @return A fit.
#' @examples
#' fit <- fit_suff(mpg ~ wt + hp, mtcars)
#' update(fit, . ~ . - hp, iter = 1000)
#' update(fit, . ~ . + qsec, newdata = mtcars)
#' @export
update.suffbayes_fit <- function(object, formula., newdata = NULL, ...) { # nolint: object_name_linter.
  fit <- check_fit(object)
  given <- eval(substitute(alist(...)))
  names <- names(given) %||% rep("", length(given))
  if (any(names %in% c("", "data"))) {
    fail("argument", "Name each argument of update(), and pass new rows as `newdata`.")
  }
  is_code <- names %in% c("weights", "offset", "subset", inert_arguments)
  for (i in which(!is_code)) {
    given[i] <- list(...elt(i))
  }
  kept <- c(
    fit$settings[c("chains", "iter", if (!"iter" %in% names) "warmup", "thin", "cores", "sample_prior", "algorithm")],
    list(
      family = stats::family(fit),
      cov_by = fit$model$cov_formula,
      na.action = if (!is.null(fit$rows$padding)) "na.exclude" else "na.omit"
    )
  )
  if (is.null(fit$stored) || !is.null(newdata)) {
    for (name in c("weights", "offset")) {
      kept[[name]] <- fit$model$variables[[paste0("=(", name, ")")]]$expression
    }
  }
  kept$subset <- if (!is.null(newdata)) fit$rows$subset
  kept$init <- if (missing(formula.) && is.null(newdata) && !any(c("subset", "inits") %in% names)) fit$settings$init
  arguments <- c(given, kept[!names(kept) %in% names])
  arguments$control <- utils::modifyList(fit$settings$control, as.list(given[["control"]]))
  arguments$formula <- updated_formula(fit$model, if (!missing(formula.)) formula., parent.frame())
  arguments$data <- newdata %||% fit$stored %||% fit$rows$data
  arguments[c("prior", "contrasts")] <- list(
    updated_priors(fit, given[["prior"]]),
    given[["contrasts"]] %||% kept_contrasts(fit, arguments$formula)
  )
  if (inherits(arguments$data, "suffbayes_stats") && !"na.action" %in% names) {
    arguments$na.action <- NULL
  }
  refit <- tryCatch(do.call(fit_suff, arguments, envir = parent.frame()), suffbayes_data_error = function(e) {
    hint <- is.null(newdata) && startsWith(conditionMessage(e), "There is no column")
    fail(
      "data", conditionMessage(e), if (hint) " A fit keeps only the columns that it used; pass the data as `newdata`."
    )
  })
  if (is.null(newdata) && is.null(refit$rows$subset)) {
    refit$rows$subset <- fit$rows$subset
  }
  refit$data_name <- if (is.null(newdata)) fit$data_name else short_name(substitute(newdata))
  refit
}

updated_formula <- function(model, change, env) {
  old <- list(mean = model$formula, sigma = model$sigma_formula, centre = model$centre, rescor = model$rescor)
  if (inherits(change, "formula") && length(change) == 2L) {
    change <- stats::as.formula(call("~", quote(.), change[[2L]]), environment(change))
  }
  new <- if (is.null(change)) old else formula_forms(change, env)
  # New terms may refer to the caller's objects, and old ones to those that the fit captured.
  scope <- list2env(as.list(model$env), parent = if (is.null(change)) globalenv() else environment(new$mean) %||% env)
  for (part in if (!is.null(change)) c("mean", "sigma")) {
    previous <- old[[part]] %||% (sigma ~ 1)
    if (!is.null(new[[part]])) {
      old[[part]] <- if ("." %in% all.vars(new[[part]])) fill_dots(previous, new[[part]]) else new[[part]]
    }
  }
  environment(old$mean) <- scope
  structure(
    c(
      old[c("mean", "sigma")], centre = old$centre && new$centre, rescor = old$rescor && new$rescor,
      list(family = new$family)
    ),
    class = "suffbayes_forms"
  )
}

# stats::update.formula() drops the brackets of group terms, so they go through it as names.
fill_dots <- function(old, new) {
  bars <- list()
  hide <- function(x) {
    if (is_call_to(x, "(") && is_call_to(x[[2L]], c("|", "||"))) {
      bars[[label_of(x)]] <<- x
      return(as.name(label_of(x)))
    }
    if (is_call_to(x, c("+", "-", "("))) {
      x[-1L] <- lapply(as.list(x)[-1L], hide)
    }
    x
  }
  right <- stats::update.formula(stats::as.formula(call("~", hide(old[[3L]]))), call("~", hide(new[[3L]])))[[2L]]
  left <- do.call(substitute, list(new[[2L]], list(. = old[[2L]])))
  stats::as.formula(call("~", left, do.call(substitute, list(right, bars))))
}

# Old priors are marked, so that one whose parameter has gone is dropped instead of refused.
updated_priors <- function(fit, new) {
  old <- if (!is.null(fit$priors)) {
    new_priors(replace(fit$priors, "source", list(rep("kept", length(fit$priors$source)))))
  }
  if (is.null(new) || is.null(old) || is_rstanarm_prior(new)) {
    new %||% old
  } else {
    c.suffbayes_prior(new, old, replace = TRUE)
  }
}

kept_contrasts <- function(fit, forms) {
  used <- unlist(lapply(forms[c("mean", "sigma")], function(formula) all.vars(formula[[3L]])))
  chosen <- fit$blueprint$chosen_contrasts
  chosen[vapply(names(chosen), function(name) name %in% used || all(all.vars(read_code(name)) %in% used), TRUE)]
}
