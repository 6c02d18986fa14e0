# A problem from a data frame, whose rows it keeps.

# `own` is given when the rows are those of a fit that is being updated.
rows_problem <- function(data, chosen, arguments, cores, own) {
  model <- parse_model(arguments$formula, arguments$family, names(data), arguments$cov_by, arguments)
  count <- count_rows(model, data)
  # A column that a fit did not keep must not be taken from the workspace instead.
  bound <- bind_model(model, c(names(data), own$unused), count)
  model <- bound$model
  columns <- model_columns(model, data, bound$outside)
  model$time_units <- time_units(columns)
  known <- if (!is.null(own)) known_variables(model, own)
  read <- read_frame(model, columns, count, chosen, arguments$na_action, cores, names(data), known)
  report_dropped(read)
  rows <- list(
    data = read$columns,
    computed = read$computed,
    padding = if (arguments$na_action == "na.exclude" && !is.null(read$positions)) read[c("positions", "total")],
    lost = read$lost,
    unused = c(names(data)[!names(data) %in% names(columns)], own$unused)
  )
  if (!is.null(own)) {
    rows <- continue_rows(rows, read, model, own, arguments)
  }
  model <- with_layout_for(model, read$frame)
  blueprint <- new_blueprint(model, read$variables, read$frame, arguments$contrasts)
  problem <- c(frame_problem(model, blueprint, read$frame, cores), list(rows = rows))
  problem$statistics$response$is_logical <- is_binary(model) && read$has_logical_response
  problem
}

frame_problem <- function(model, blueprint, frame, cores) {
  stats_problem(frame_stats(model, blueprint$variables, frame, cores, blueprint), model, blueprint, cores)
}
