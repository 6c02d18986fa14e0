# From stored statistics to a problem, for the model they were made for or a part of it.

stored_problem <- function(stats, arguments, cores, model = requested_model(stats, arguments)) {
  stats <- check_stats(stats)
  if (!stats$observations) {
    fail("data", "These statistics have no rows to fit.")
  }
  force(model)
  variables <- stats$variables[names(model$variables)]
  summary <- stats$summary
  blueprint <- new_blueprint(model, variables, summary$cells, arguments$contrasts)
  if (record_of(model)$engine == "gaussian") {
    stored <- stored_columns(stats$model, stats$variables)$columns
    extract <- function(values, wanted) values %*% recombination(stored, wanted, blueprint$variables)
    statistics <- c(
      arrange_moments(summary, blueprint, stats$observations, extract),
      list(tolerance = summary$tolerance)
    )
  } else {
    cells <- collapse_cells(summary$cells[cell_keys(model)], lapply(asplit(summary$sums, 2L), c))
    statistics <- arrange_cells(model, c(cells, list(tabled = summary$tabled)), blueprint, cores)
  }
  spread <- stats$spread
  if (any(spread[1L, ] == 0)) {
    fail("data", quoted(blueprint$response_labels[spread[1L, ] == 0]), " has only missing values.")
  }
  sd <- sqrt(spread[3L, ] / pmax(spread[1L, ] - 1, 1))
  statistics$response <- list(
    location = spread[2L, ], scale = sd, sd = sd, offset = stats$offset_sum / stats$observations, robust = !ncol(spread)
  )
  list(model = model, blueprint = blueprint, statistics = statistics, stored = stats)
}

requested_model <- function(stats, arguments) {
  made_for <- stats$model
  given <- c("weights", "offset", "subset")[lengths(arguments[c("weights", "offset", "subset")]) > 0L]
  if (length(given) || arguments$na_action == "na.exclude") {
    fail(
      "argument", quoted(c(given, "na.action")[1L]),
      " applies to rows. Give it to suff_stats(), not to a fit from its result."
    )
  }
  columns <- needed_columns(made_for$variables[term_keys(made_for$mean$terms)])
  extras <- lapply(c(weights = "=(weights)", offset = "=(offset)"), function(key) made_for$variables[[key]]$expression)
  model <- parse_model(
    arguments$formula, arguments$family %||% as_family_object(made_for$family), columns,
    arguments$cov_by %||% made_for$cov_formula, c(extras, arguments["env"])
  )
  model <- bind_model(model, needed_columns(made_for$variables))$model
  wanted <- model_facets(model)
  available <- model_facets(made_for)
  # The cells of the other families do not depend on the link, and hold every product of their variables.
  if (record_of(model)$engine == "glm") {
    predictors <- function(model) term_keys(c(model$mean$terms, effect_terms(model)))
    wanted[c("link", "group-level terms", "terms")] <- list(available$link, NULL, predictors(model))
    available$terms <- predictors(made_for)
  }
  available$terms <- union(available$terms, available$`group-level terms`)
  may_be_fewer <- names(wanted) %in% c("terms", "grouping variables", "group-level terms", "predictors of sigma")
  for (k in seq_along(wanted)) {
    if (if (may_be_fewer[k]) !all(wanted[[k]] %in% available[[k]]) else !identical(wanted[[k]], available[[k]])) {
      fail(
        "formula", "The statistics were not made for this model. It differs in the ",
        describe_difference(names(wanted)[k], wanted[[k]], available[[k]]), "."
      )
    }
  }
  check_same_constants(model, made_for)
  model$env <- made_for$env
  model$time_units <- made_for$time_units
  model
}

# The matrix that turns stored columns, which code factors by indicators, into the wanted ones.
recombination <- function(stored, wanted, variables) {
  terms <- vapply(stored, term_id, "")
  out <- matrix(0, length(stored), length(wanted))
  for (j in seq_along(wanted)) {
    column <- wanted[[j]]
    own <- which(terms == term_id(column))
    index <- matrix(unlist(pluck(stored[own], "index")), length(own), byrow = TRUE)
    out[own, j] <- 1
    for (k in seq_along(column$keys)) {
      variable <- variables[[column$keys[k]]]
      at <- index[, match(column$keys[k], stored[[own[1L]]]$keys)]
      out[own, j] <- out[own, j] *
        if (is_categorical(variable)) {
          coding_table(variable, column$index[k], column$dummy[k])[at]
        } else {
          at == column$index[k]
        }
    }
  }
  out
}
