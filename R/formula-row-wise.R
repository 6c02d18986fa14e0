# Terms whose value in a row depends on the other rows. Chunks would disagree about them, and new rows cannot have them.

# Whether a call reads the whole column, going by its name and arguments. Other objects than `columns` are constants.
reads_all_rows <- function(call, columns) {
  if (!is.call(call) || !any(all.vars(call) %in% columns)) {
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
  own || any(vapply(as.list(call)[-1L], function(part) !missing(part) && reads_all_rows(part, columns), TRUE))
}

try_term <- function(expression, columns, env) attempt(eval(expression, data_mask(columns), env))

first_rows <- function(columns, count) lapply(columns, function(x) take_subset(x, seq_len(min(NROW(x), count))))

plain_values <- function(x) if (is.factor(x)) as.character(x) else as.vector(unclass(x))

# A trial that failed shows no difference. The type of ifelse() depends on the branches taken, so it is none either.
trials_agree <- function(one, other) {
  if (!all(vapply(list(one, other), function(x) is.atomic(x) && length(x) > 0L, TRUE))) {
    return(TRUE)
  }
  values <- lapply(list(one, other), plain_values)
  is_logical <- vapply(values, is.logical, TRUE)
  if (sum(is_logical) == 1L) {
    mode(values[[which(is_logical)]]) <- mode(values[[which(!is_logical)]])
  }
  isTRUE(all.equal(values[[1L]], values[[2L]], tolerance = 1e-6))
}

# The same by trial: whether some rows on their own give other values than `whole` has for them.
changes_with_rows <- function(expression, columns, env, whole) {
  differs <- function(rows) {
    !trials_agree(try_term(expression, lapply(columns, take_subset, rows), env), take_rows(whole, rows))
  }
  first <- seq_len(min(NROW(whole), 1000L))
  unlike <- utils::head(which(!duplicated(plain_values(take_rows(whole, first))[first])), 3L)
  any(vapply(c(as.list(unlike), list(NROW(whole), first[c(TRUE, FALSE)])), differs, TRUE))
}

# The objects beyond the data that a term uses and that have a value for each row.
outside_columns <- function(variable, env, rows) {
  others <- setdiff(all.vars(variable$expression), variable$columns)
  Filter(function(name) rows > 2L && NROW(env[[name]]) == rows, others)
}

# A lone data frame may have columns from outside it, which chunks and databases cannot.
check_row_wise <- function(variable, columns, env, rows, is_whole) {
  own <- columns[variable$columns]
  is_column <- length(own) && is.name(variable$expression)
  if (is_column || !is.language(variable$expression) || (is_whole && !length(own))) {
    return(invisible())
  }
  whole <- tryCatch(suppressWarnings(evaluate_variable(variable, own, env, rows)), error = function(e) NULL)
  outside <- outside_columns(variable, env, rows)
  changes <- length(own) && !is.null(whole) && changes_with_rows(variable$expression, own, env, whole)
  if (length(outside) && !is_whole && (changes || !length(own))) {
    fail("data", quoted(outside), " has a value for each row, so it must be a column of each chunk.")
  }
  if (reads_all_rows(variable$expression, c(names(own), if (is_whole) outside)) || (changes && !length(outside))) {
    refuse_whole_column(variable$label, fixed_form(variable$expression, whole, own, env))
  }
}

# The expression with what it takes from these rows written in, or NULL if that cannot be done.
fixed_form <- function(expression, whole, columns, env) {
  if (is.null(whole)) {
    return(NULL)
  }
  fixed <- with_difference_units(freeze(expression, whole, data_mask(columns), env), columns, env)
  if (!reads_all_rows(fixed, names(columns)) && !identical(fixed, expression)) fixed
}

# factor(x, labels = ) deals its labels out to whichever values the rows hold. Statistics keep no rows, so those values
# are written into the term, and kept as `labelled` for other parts to agree with.
with_fixed_levels <- function(variable, columns, env) {
  labelled <- list()
  fix <- function(call) {
    if (!is.call(call) || !any(all.vars(call) %in% variable$columns)) {
      return(call)
    }
    for (i in which(vapply(as.list(call), is.call, TRUE)[-1L]) + 1L) {
      call[[i]] <- fix(call[[i]])
    }
    is_factor <- function_name(call) %in% c("factor", "ordered") && calls_r_function(call, env)
    given <- if (is_factor) as.list(match.call(base::factor, call))
    if (!is.null(given$labels) && is.null(given$levels)) {
      call <- as.call(given)
      call$levels <- levels(try_term(as.call(given[names(given) != "labels"]), columns[variable$columns], env))
      labelled <<- c(labelled, list(call$levels))
    }
    call
  }
  frozen <- fix(variable$frozen)
  if (length(labelled)) replace(variable, c("frozen", "labelled"), list(frozen, labelled)) else variable
}

# A chunk may be too short or too uniform to show it, so a few of its rows are tried beside some `earlier` ones.
depends_on_chunk <- function(expression, columns, earlier, env) {
  columns <- first_rows(columns, 20L)
  shape <- function(x) list(oldClass(x), is.character(x), is.null(dim(x)))
  if (length(earlier) && identical(lapply(columns, shape), lapply(earlier, shape))) {
    columns <- Map(function(one, other) if (is.null(dim(one))) c(one, other) else rbind(one, other), earlier, columns)
  }
  whole <- try_term(expression, columns, env)
  !is.null(whole) && (NROW(whole) != NROW(columns[[1L]]) || changes_with_rows(expression, columns, env, whole))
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
