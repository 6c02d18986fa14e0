# From any source of data to a *problem*: list(model, blueprint, statistics, rows or stored), ready for priors.

# `arguments` has formula, family, cov_by, contrasts, na_action, and unevaluated weights, offset and subset with `env`.
read_problem <- function(data, arguments, cores) {
  if (inherits(data, "suffbayes_stats")) {
    return(stored_problem(data, arguments, cores))
  }
  if (is.function(data) || inherits(data, "tbl_lazy")) {
    stored <- collect_stats(data, arguments, cores)
    return(stored_problem(stored, arguments[c("formula", "family", "cov_by", "contrasts", "env")], cores, stored$model))
  }
  data <- if (!is.null(data)) check_data(data)
  model <- parse_model(arguments$formula, arguments$family, names(data), arguments$cov_by, arguments)
  rows <- count_rows(model, data)
  bound <- bind_model(model, names(data), rows)
  columns <- model_columns(bound$model, data, bound$outside)
  bound$model$time_units <- time_units(columns)
  read <- read_frame(
    bound$model, columns, rows, evaluate_subset(arguments, data), arguments$na_action, cores, names(data)
  )
  report_dropped(read)
  problem <- frame_problem(
    bound$model, new_blueprint(bound$model, read$variables, read$frame, arguments$contrasts), read$frame, cores
  )
  problem$rows <- list(
    data = read$columns,
    computed = read$computed,
    subset = portable_subset(arguments, data),
    padding = if (arguments$na_action == "na.exclude" && !is.null(read$positions)) read[c("positions", "total")]
  )
  problem
}

evaluate_subset <- function(arguments, data) {
  if (is.null(arguments$subset)) {
    return(NULL)
  }
  mask <- data_mask(.subset(data %||% list(), intersect(all.vars(arguments$subset), names(data))))
  tryCatch(eval(arguments$subset, mask, arguments$env), error = function(e) {
    fail("argument", "`subset` cannot be computed: ", conditionMessage(e))
  })
}

# `subset` with the values that it takes from outside the data written in, for update().
portable_subset <- function(arguments, data) {
  outside <- setdiff(free_names(arguments$subset)$values, names(data))
  if (length(outside) == length(free_names(arguments$subset)$values)) {
    return(evaluate_subset(arguments, data))
  }
  do.call(substitute, list(arguments$subset, sapply(outside, get0, arguments$env, simplify = FALSE)))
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
    sd = if (!is.null(blueprint$loadings)) vapply(z, stats::sd, 0)
  )
  list(model = model, blueprint = blueprint, statistics = statistics)
}
