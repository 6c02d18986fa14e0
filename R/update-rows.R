# A fit's own rows as the data of its update. They are those left after `subset`, missing values and zero weights, so
# a term such as scale(x) or a lag, computed again, would not be what it was.

# A fit from statistics has these instead, with what was done to their rows built in.
own_stats <- function(fit, given) {
  built_in <- c(
    if (!is.null(fit$arguments$subset)) "subset",
    Filter(function(name) !is.null(argument_of(fit$model, name)), c("weights", "offset"))
  )
  if (!is.null(fit$stored) && any(given %in% built_in)) {
    fail(
      "argument", "The fit's statistics were made with its ", quoted(intersect(given, built_in)),
      ". To replace that, pass the data as `newdata`."
    )
  }
  fit$stored
}

# `changed` names the captured objects that now have other values.
own_rows <- function(fit, changed) {
  rows_of(fit)
  if (is_joint(fit)) {
    # What a response computed for rows of its own does not line up with those of all.
    each <- lapply(response_fits(fit), function(own) {
      if (!is.null(own[["among"]])) {
        own$rows[c("data", "computed", "padding")] <- list(fit$rows$data, NULL, NULL)
      }
      rows <- own_rows(own, changed)
      replace(rows, "unused", list(setdiff(rows$unused, names(fit$rows$data))))
    })
    return(replace(each[[1L]], c("data", "submodels"), list(fit$rows$data, each)))
  }
  known <- Map(
    function(variable, value) c(variable, list(value = value)),
    fit$blueprint$variables[names(fit$rows$computed)],
    fit$rows$computed
  )
  structure(
    class = "suffbayes_rows",
    list(
      data = fit$rows$data,
      known = Filter(function(variable) !any(all.names(variable$expression) %in% changed), known),
      unused = fit$rows[["unused"]],
      padding = fit$rows$padding,
      lost = fit$rows$lost %||% c(if (!is.null(subset_of(fit))) "subset", if (!is.null(fit$rows$padding)) "na.action"),
      model = fit$model,
      na_action = na_action_of(fit)
    )
  )
}

# For each of a model's variables that the fit computed, its `value` and `frozen` form there.
known_variables <- function(model, own) {
  known <- lapply(model$variables, function(variable) {
    Find(
      function(old) {
        shared <- intersect(all.names(old$expression), intersect(names(model$env), names(own$model$env)))
        identical(old$expression, variable$expression) &&
          is_same_value(mget(shared, model$env), mget(shared, own$model$env))
      },
      own$known
    )
  })
  known[lengths(known) > 0L]
}

# Adds to the rows read from `own` what had been lost before, and says where that loss matters.
continue_rows <- function(rows, read, model, own, arguments) {
  weights_of <- function(model) pluck(unname(model$variables[additions_of(model)$weights]), "expression")
  replaced <- c(
    if (arguments$has_subset) "subset",
    if (arguments$na_action != own$na_action && arguments$na_action != "na.omit") "na.action",
    if (!identical(weights_of(model), weights_of(own$model))) "weights"
  )
  for (name in intersect(replaced, own$lost)) {
    if (name != "subset" || is.null(arguments$subset)) {
      fail(
        "argument", "The fit has not kept the rows that its ", quoted(name), " left out. To replace that, pass the ",
        "data as `newdata`."
      )
    }
    warn(
      "rows", "The new `subset` chooses among the rows that the fit's own `subset` chose. To choose among all, pass ",
      "the data as `newdata`."
    )
  }
  for (key in if (length(own$lost)) setdiff(names(read$computed), names(known_variables(model, own)))) {
    check_new_term(read$variables[[key]], own$data, model$env)
  }
  if (!is.null(own$padding) && arguments$na_action == "na.exclude" && is.null(arguments$subset)) {
    rows$padding <- own$padding
    rows$padding$positions <- own$padding$positions[read$positions %||% TRUE]
  }
  rows$lost <- union(own$lost, rows$lost)
  rows
}

check_new_term <- function(variable, data, env) {
  # A term with a column from outside the data cannot be tried on parts of the rows.
  can_try <- length(variable$columns) && all(variable$columns %in% names(data))
  own <- if (can_try) .subset(data, variable$columns)
  value <- if (can_try) suppressWarnings(evaluate_variable(variable, own, env, nrow(data)))
  reads_others <- function(expression) {
    reads_all_rows(expression, variable$columns) || (can_try && changes_with_rows(expression, own, env, value))
  }
  if (variable$role == "group" || !reads_others(variable$expression)) {
    return(invisible())
  }
  # A centre, a scale or a basis from fewer rows still gives the model that was asked for; a lag does not.
  say <- if (reads_others(variable$frozen)) warn else inform
  say(
    "rows", "The term ", quoted(variable$label), " depends on all the rows, and was computed from those that the fit ",
    "kept. To compute it from all, pass the data as `newdata`."
  )
}
