# Terms whose value in a row depends on the other rows. Chunks would disagree about them, and new rows cannot have them.

# Whether a call reads the whole column, going by its name and arguments.
reads_all_rows <- function(call) {
  if (!is.call(call)) {
    return(FALSE)
  }
  name <- function_name(call)
  given <- names(call)
  is_estimated <- function(part) isTRUE(match.call(base::scale, call)[[part]] %||% TRUE)
  own <- switch(
    name,
    poly = ,
    polym = !"coefs" %in% given && !isTRUE(call$raw) && !identical(call$raw, as.name("T")),
    ns = ,
    bs = !"Boundary.knots" %in% given || !is.null(match.call(function(x, df, ...) NULL, call)$df),
    scale = is_estimated("center") || is_estimated("scale"),
    cut = is.numeric(match.call(base::cut.default, call)$breaks),
    as.numeric = ,
    as.integer = is_call_to(call[[2L]], c("factor", "as.factor", "ordered")) && length(call[[2L]]) == 2L,
    name %in% c(column_summaries, "rank", "order", "cumsum", "diff", "lag", "rev", "seq_along", "ave")
  )
  own || any(vapply(as.list(call)[-1L], function(part) !missing(part) && reads_all_rows(part), TRUE))
}

# The same by trial: whether some rows on their own give other values than `whole` has for them.
changes_with_rows <- function(expression, columns, env, whole) {
  plain <- function(x) if (is.factor(x)) as.character(x) else as.vector(unclass(x))
  differs <- function(rows) {
    mask <- data_mask(lapply(columns, take_subset, rows))
    part <- tryCatch(suppressWarnings(eval(expression, mask, env)), error = function(e) NULL)
    is.atomic(part) && length(part) && !isTRUE(all.equal(plain(part), plain(take_rows(whole, rows)), tolerance = 1e-6))
  }
  first <- seq_len(min(NROW(whole), 1000L))
  unlike <- utils::head(which(!duplicated(plain(take_rows(whole, first))[first])), 3L)
  any(vapply(c(as.list(unlike), list(NROW(whole), first[c(TRUE, FALSE)])), differs, TRUE))
}

# A lone data frame may have columns from outside it, which chunks and databases cannot.
check_row_wise <- function(variable, columns, env, rows, is_whole) {
  own <- columns[variable$columns]
  is_column <- length(own) && is.name(variable$expression)
  if (is_column || !is.language(variable$expression) || (is_whole && !length(own))) {
    return(invisible())
  }
  whole <- tryCatch(suppressWarnings(evaluate_variable(variable, own, env, rows)), error = function(e) NULL)
  others <- setdiff(all.vars(variable$expression), names(own))
  outside <- Filter(function(name) rows > 2L && NROW(env[[name]]) == rows, others)
  if (length(outside) && !is_whole) {
    fail("data", quoted(outside), " has a value for each row, so it must be a column of each chunk.")
  }
  is_tried <- length(own) && !length(outside) && !is.null(whole)
  if (reads_all_rows(variable$expression) || (is_tried && changes_with_rows(variable$expression, own, env, whole))) {
    fixed <- if (!is.null(whole)) freeze(variable$expression, whole, data_mask(own), env)
    refuse_whole_column(variable$label, if (!reads_all_rows(fixed) && !identical(fixed, variable$expression)) fixed)
  }
}

refuse_whole_column <- function(label, fixed = NULL) {
  forms <- "poly(x, 2, raw = TRUE), scale(x, center = 10, scale = 2) or ns(x, knots = 5, Boundary.knots = c(0, 10))"
  fail(
    "unsupported", "The term ", quoted(label),
    " depends on all the rows, so parts of the data would disagree about it. Use a fixed form, such as ",
    if (is.null(fixed)) forms else paste("this one from the first rows:", deparse1(fixed)),
    if (!is.null(fixed) && function_name(fixed) == "poly") ", or poly(raw = TRUE)", "."
  )
}

# A variable's values in new rows. If freeze() could not fix what it takes from the other rows, as with ave() or
# rank(), only rows like the fit's own have a value.
evaluate_new_rows <- function(fit, key, columns, count) {
  variable <- fit$blueprint$variables[[key]]
  expression <- variable$frozen %||% variable$expression
  whole <- fit$rows$computed[[key]]
  own <- if (length(whole)) .subset(fit$rows$data, variable$columns)
  if (!length(own) || variable$role == "group" || !changes_with_rows(expression, own, fit$model$env, whole)) {
    return(evaluate_variable(variable, columns, fit$model$env, count, expression))
  }
  row_ids <- function(columns) do.call(paste, c(unname(lapply(data_mask(columns), value_labels)), sep = "\r"))
  known <- row_ids(own)
  found <- match(row_ids(columns[variable$columns]), known)
  if (anyNA(found) || length(found) != count || !identical(c(take_rows(whole, match(known, known))), c(whole))) {
    fail(
      "data", "The term ", quoted(variable$label), " depends on all the rows of the fit, so it has no value for new ",
      "ones. Compute it as a column before fitting, and give that column in `newdata`."
    )
  }
  take_rows(whole, found)
}
