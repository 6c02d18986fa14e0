# Statistics from a data frame, or from a function that hands over one chunk at a time.

chunk_stats <- function(data, arguments, cores) {
  next_chunk <- if (is.function(data)) data else once(check_data(data))
  stats <- model <- NULL
  dropped <- list(total = 0, count = 0, missing = 0, weightless = 0)
  progress <- row_progress(isTRUE(arguments$progress))
  on.exit(progress(NULL))
  while (!is.null(chunk <- next_chunk())) {
    chunk <- check_data(chunk, "Each chunk")
    if (!length(chunk)) {
      next
    }
    model <- model %||%
      bind_model(
        parse_model(arguments$formula, arguments$family, names(chunk), arguments$cov_by, arguments),
        names(chunk)
      )$model
    part <- read_chunk(model, chunk, arguments, cores, is_first = is.null(stats))
    chunk <- NULL
    dropped[1:4] <- Map(`+`, dropped[1:4], part[names(dropped)[1:4]])
    dropped$incomplete <- union(dropped$incomplete, part$incomplete)
    if (part$count) {
      stats <- if (is.null(stats)) part$stats else merge_stats(list(stats, part$stats), cores)
    }
    progress(dropped$total)
  }
  if (is.null(stats)) list(dropped = dropped) else replace(stats, "dropped", list(dropped))
}

once <- function(value) {
  function() {
    on.exit(value <<- NULL)
    value
  }
}

# A function that shows a count of rows once a second has passed, and clears it when given NULL.
row_progress <- function(enabled) {
  last <- proc.time()[["elapsed"]]
  shown <- FALSE
  function(rows) {
    if (enabled && if (is.null(rows)) shown else proc.time()[["elapsed"]] > last + 1) {
      cat(
        "\r", format(if (is.null(rows)) "" else paste("Read", counted(rows, "row")), width = 30L), "\r", sep = "",
        file = stderr()
      )
      last <<- proc.time()[["elapsed"]]
      shown <<- TRUE
    }
  }
}

read_chunk <- function(model, chunk, arguments, cores, is_first) {
  rows <- NROW(chunk[[1L]])
  columns <- model_columns(model, chunk)
  if (!rows) {
    return(list(total = 0, count = 0, missing = 0, weightless = 0))
  }
  if (is_first) {
    for (variable in model$variables) {
      check_row_wise(variable, columns, model$env, rows)
    }
  }
  read <- read_frame(model, columns, rows, evaluate_subset(arguments, chunk), arguments$na_action, cores, names(chunk))
  c(
    read[c("total", "count", "missing", "weightless", "incomplete")],
    list(stats = if (read$count) frame_stats(model, read$variables, read$frame, cores))
  )
}

# Whether a call reads the whole column, going by its name and arguments.
reads_all_rows <- function(call) {
  if (!is.call(call)) {
    return(FALSE)
  }
  name <- function_name(call)
  given <- names(call)
  own <- switch(
    name,
    poly = ,
    polym = !"coefs" %in% given && !isTRUE(call$raw) && !identical(call$raw, as.name("T")),
    ns = ,
    bs = !"Boundary.knots" %in% given || !is.null(match.call(function(x, df, ...) NULL, call)$df),
    scale = any(vapply(
      c("center", "scale"),
      function(part) isTRUE(match.call(base::scale, call)[[part]] %||% TRUE),
      TRUE
    )),
    cut = is.numeric(match.call(base::cut.default, call)$breaks),
    name %in% c(column_summaries, "rank", "order", "cumsum", "diff", "lag", "rev", "seq_along", "ave")
  )
  own || any(vapply(as.list(call)[-1L], function(part) !missing(part) && reads_all_rows(part), TRUE))
}

# A term's value in a row must not depend on the other rows, or each chunk would have a basis of its own.
check_row_wise <- function(variable, columns, env, rows) {
  if (!is.call(variable$expression) || !length(variable$columns)) {
    return(invisible())
  }
  evaluate <- function(at) {
    suppressWarnings(evaluate_variable(variable, lapply(columns[variable$columns], take_subset, at), env, length(at)))
  }
  at <- seq_len(min(rows, 1000L))
  whole <- tryCatch(evaluate(at), error = function(e) NULL)
  plain <- function(x) if (is.factor(x)) as.character(x) else as.vector(unclass(x))
  differs <- function(part) {
    isTRUE(tryCatch(!isTRUE(all.equal(plain(evaluate(part)), plain(take_rows(whole, part)))), error = function(e) {
      FALSE
    }))
  }
  if (
    !reads_all_rows(variable$expression) &&
      (is.null(whole) || !any(vapply(list(1L, length(at), at[at %% 2L == 1L]), differs, TRUE)))
  ) {
    return(invisible())
  }
  fixed <- tryCatch(
    freeze(variable$expression, evaluate(seq_len(rows)), data_mask(columns[variable$columns]), env),
    error = function(e) NULL
  )
  refuse_whole_column(
    variable$label,
    if (!is.null(fixed) && !reads_all_rows(fixed) && !identical(fixed, variable$expression)) fixed
  )
}

refuse_whole_column <- function(label, fixed = NULL) {
  forms <- "poly(x, 2, raw = TRUE), scale(x, center = 10, scale = 2) or ns(x, knots = 5, Boundary.knots = c(0, 10))"
  fail(
    "unsupported", "The term ", quoted(label),
    " depends on all the rows, so parts of the data would disagree about it. ", "Use a fixed form, such as ",
    if (is.null(fixed)) forms else paste("this one from the first rows:", deparse1(fixed)),
    if (!is.null(fixed) && function_name(fixed) == "poly") ", or poly(raw = TRUE)", "."
  )
}
