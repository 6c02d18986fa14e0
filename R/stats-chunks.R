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
    model <- model %||% chunk_model(chunk, arguments)
    part <- read_chunk(model, chunk, arguments, cores, is_first = is.null(stats), is_whole = !is.function(data))
    chunk <- NULL
    dropped[1:4] <- Map(`+`, dropped[1:4], part[names(dropped)[1:4]])
    dropped$incomplete <- union(dropped$incomplete, part$incomplete)
    if (part$count) {
      stats <- if (is.null(stats)) part$stats else merge_stats(list(stats, part$stats), cores)
    }
    progress(dropped$total)
  }
  replace(stats %||% empty_stats(model), "dropped", list(dropped))
}

chunk_model <- function(chunk, arguments) {
  model <- parse_model(arguments$formula, arguments$family, names(chunk), arguments$cov_by, arguments)
  model <- bind_model(model, names(chunk))$model
  replace(model, "time_units", list(time_units(model_columns(model, chunk))))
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

read_chunk <- function(model, chunk, arguments, cores, is_first, is_whole) {
  rows <- NROW(chunk[[1L]])
  columns <- in_time_units(model_columns(model, chunk), model$time_units)
  if (!rows) {
    return(list(total = 0, count = 0, missing = 0, weightless = 0))
  }
  if (is_first) {
    for (variable in model$variables) {
      check_row_wise(variable, columns, model$env, rows, is_whole)
    }
  }
  read <- read_frame(model, columns, rows, evaluate_subset(arguments, chunk), arguments$na_action, cores, names(chunk))
  c(
    read[c("total", "count", "missing", "weightless", "incomplete")],
    list(stats = if (read$count) frame_stats(model, read$variables, read$frame, cores))
  )
}
