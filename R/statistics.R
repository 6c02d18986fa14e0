# From any source of data to a *problem*: list(model, blueprint, statistics, rows or stored), ready for priors.

# `arguments` is what model_arguments() gives, with `contrasts`.
read_problem <- function(data, arguments, cores) {
  if (inherits(data, "suffbayes_stats")) {
    return(stored_problem(data, arguments, cores))
  }
  if (is.function(data) || inherits(data, "tbl_lazy")) {
    stored <- collect_stats(data, arguments, cores)
    problem <- stored_problem(stored, arguments["contrasts"], cores, stored$model)
    subset <- portable_subset(arguments, c(colnames(data), needed_columns(stored$model$variables)))
  } else {
    own <- if (inherits(data, "suffbayes_rows")) data
    data <- own$data %||% if (!is.null(data)) check_data(data)
    chosen <- evaluate_subset(arguments, data)
    problem <- rows_problem(data, chosen, arguments, cores, own)
    subset <- portable_subset(arguments, names(data), chosen)
  }
  problem$arguments <- list(subset = subset, na_action = arguments$na_action)
  problem
}

# `own` is given when the rows are those of a fit that is being updated.
rows_problem <- function(data, chosen, arguments, cores, own) {
  model <- parse_model(arguments$formula, arguments$family, names(data), arguments$cov_by, arguments)
  count <- count_rows(model, data)
  bound <- bind_model(model, names(data), count)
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
    lost = read$lost
  )
  if (!is.null(own)) {
    rows <- continue_rows(rows, read, model, own, arguments)
  }
  blueprint <- new_blueprint(model, read$variables, read$frame, arguments$contrasts)
  c(frame_problem(model, blueprint, read$frame, cores), list(rows = rows))
}

frame_problem <- function(model, blueprint, frame, cores) {
  observed <- observations(model, frame)
  z <- link_scale(model, observed$y)
  if (record_of(model)$engine == "gaussian") {
    statistics <- gaussian_statistics(model, blueprint, frame, z, cores)
  } else {
    statistics <- arrange_cells(model, frame_cells(model, frame), blueprint, cores)
  }
  z <- lapply(z, function(z) if (length(blueprint$responses) > 1L) z[!is.na(z)] else z)
  if (any(lengths(z) == 0L)) {
    fail("data", quoted(blueprint$response_labels[lengths(z) == 0L]), " has only missing values.")
  }
  robust <- vapply(z, function(z) core("median_and_mad", list(values = z)), c(0, 0))
  statistics$response <- list(
    location = robust[1L, ], scale = robust[2L, ], offset = mean(observed$offset), robust = TRUE,
    sd = if (!is.null(blueprint$loadings)) vapply(z, stats::sd, 0),
    log_scale = if (!is.null(model$sigma) && model$family$family == "gaussian") log_spread(observed$y[[1L]])
  )
  list(model = model, blueprint = blueprint, statistics = statistics)
}

# The MAD of the response's logarithm, where it has one, which sets the default prior of log sigma.
log_spread <- function(y) {
  if (min(y) >= 0) core("median_and_mad", list(values = log(y + 0.1 * (y == 0))))[2L]
}
