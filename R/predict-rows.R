# The rows to predict, the fit's own or new ones, encoded as the fit encoded its data.

rows_of <- function(fit, advice = "Pass them as `newdata`.") {
  fit$rows %||% fail("data", "This fit was made from statistics and has no rows. ", advice)
}

# The variables that a request reads. `factors` are the grouping factors with the terms in use.
needed_keys <- function(fit, factors, needs) {
  model <- fit$model
  columns <- c(
    if ("mean" %in% needs) fit$blueprint$mean$columns,
    if ("noise" %in% needs) fit$blueprint$sigma$columns,
    unlist(lapply(factors, function(grouping) grouping$columns[grouping$used]), recursive = FALSE)
  )
  paired <- length(unlist(pluck(fit$blueprint$variables[model$responses], "suffixes"))) >
    length(fit$blueprint$responses)
  unique(c(
    term_keys(columns),
    unlist(pluck(factors, "keys"), use.names = FALSE),
    if ("mean" %in% needs) model$mean$offsets,
    if ("noise" %in% needs) c(model$sigma$offsets, model$se, model$cov_by),
    if ("trials" %in% needs) c(model$trials, if (paired) model$responses),
    if ("response" %in% needs) model$responses,
    if ("weights" %in% needs) model$weights
  ))
}

# Returns list(frame, padding). `padding` places the frame's rows among those asked for, if some are left out.
prediction_frame <- function(fit, newdata, keys, allow_new = FALSE) {
  variables <- fit$blueprint$variables[keys]
  if (is.null(newdata)) {
    rows <- rows_of(fit)
    count <- nrow(rows$data)
    values <- Map(
      function(variable, key) rows$computed[[key]] %||% evaluate_variable(variable, rows$data, fit$model$env, count),
      variables,
      keys
    )
    return(list(frame = as_frame(Map(encode_like_fit, variables, values), count), padding = rows$padding))
  }
  newdata <- check_data(newdata, "newdata")
  count <- if (is.data.frame(newdata)) nrow(newdata) else max(vapply(newdata, NROW, 1L), 0L)
  if (allow_new) {
    # As in brms, rows without a grouping variable are of one new group.
    is_group <- pluck_strings(variables, "role") == "group"
    absent <- setdiff(needed_columns(variables[is_group]), c(names(newdata), needed_columns(variables[!is_group])))
    newdata <- c(as.list(newdata), sapply(absent, function(name) rep(NA, count), simplify = FALSE))
  }
  columns <- new_columns(fit, newdata, variables)
  values <- sapply(keys, evaluate_new_rows, fit = fit, columns = columns, count = count, simplify = FALSE)
  # A row with a missing predictor gets missing predictions; a missing group is a new one.
  may_be_missing <- pluck_strings(variables, "role") == "group" | (keys %in% fit$model$responses & is_multivariate(fit))
  gaps <- Reduce(`|`, lapply(values[!may_be_missing], function(x) by_row(is.na(x))), logical(count))
  positions <- which(!gaps)
  if (any(gaps)) {
    values <- lapply(values, take_subset, positions)
  }
  frame <- as_frame(Map(encode_like_fit, variables, values), length(positions))
  for (key in keys[vapply(frame, is.double, TRUE)]) {
    refuse_rows(by_row(is.infinite(frame[[key]])), variables[[key]]$label, "finite numbers", frame[[key]], positions)
  }
  check_values(fit$model, frame, positions)
  list(frame = frame, padding = if (any(gaps)) list(positions = positions, total = count))
}

new_columns <- function(fit, newdata, variables) {
  absent <- setdiff(needed_columns(variables), names(newdata))
  if (length(absent)) {
    fail("data", "`newdata` has no column ", quoted(absent), ".", suggestion(absent[1L], names(newdata)))
  }
  columns <- in_time_units(.subset(newdata, needed_columns(variables)), fit$model$time_units)
  # An expression such as relevel(f, "b") must see the factor that it saw in the fit.
  for (name in needed_columns(Filter(function(variable) is.call(variable$expression), variables))) {
    original <- fit$rows$data[[name]]
    if (is.factor(original)) {
      labels <- value_labels(columns[[name]])
      columns[[name]] <- factor(labels, union(levels(original), labels[!is.na(labels)]), ordered = is.ordered(original))
    }
  }
  columns
}

encode_like_fit <- function(variable, value) {
  levels <- variable$levels %||% if (!is.numeric(value) && !is.logical(value)) variable$outcomes
  if (is.null(levels)) {
    if (is.factor(value) || is.character(value) || NCOL(value) != length(variable$suffixes)) {
      fail(
        "data", quoted(variable$label), " must be numeric, with ", counted(length(variable$suffixes), "column"),
        ", as it was in the fit."
      )
    }
    return(if (is.logical(value)) value + 0L else unclass(value))
  }
  if (is.matrix(value)) {
    value <- value[, 1L]
  }
  codes <- match_levels(value, levels)
  if (anyNA(codes)) {
    labels <- value_labels(value[is.na(codes)])
    if (variable$role != "group") {
      fail(
        "data", quoted(variable$label), " has the level ", quoted(unique(labels)),
        ", which the fit has not seen. Its levels are ", quoted(levels), "."
      )
    }
    codes[is.na(codes)] <- length(levels) + match(labels, unique(labels))
    levels <- c(levels, unique(labels))
  }
  if (variable$role == "response") codes - 1L else new_factor(codes, levels)
}

# The grouping factors that `re_formula` keeps, each with its `part` and the terms `used`.
chosen_factors <- function(fit, re_formula) {
  factors <- Map(
    function(grouping, part) c(grouping, list(part = part, used = seq_along(grouping$names))),
    fit$blueprint$factors,
    seq_along(fit$blueprint$factors)
  )
  if (is.null(re_formula)) {
    return(factors)
  }
  if (!identical(re_formula, NA) && !inherits(re_formula, "formula")) {
    fail("argument", "`re_formula` must be NULL, NA or a formula of group terms.")
  }
  bars <- if (!identical(re_formula, NA)) split_bars(re_formula[[length(re_formula)]])$bars
  used <- list()
  for (group in unlist(lapply(bars, parse_bar, globalenv()), recursive = FALSE)) {
    known <- group$name %in% names(factors) && all(term_keys(group$effects$terms) %in% names(fit$blueprint$variables))
    found <- if (known) {
      match(
        column_ids(design_columns(group$effects, fit$blueprint$variables)),
        column_ids(factors[[group$name]]$columns)
      )
    } else {
      NA
    }
    if (anyNA(found)) {
      fail("argument", "`re_formula` has a term for ", quoted(group$name), " that the model does not have.")
    }
    used[[group$name]] <- union(used[[group$name]], found)
  }
  Map(function(grouping, used) replace(grouping, "used", list(used)), factors[names(used)], used)
}

# Each row's level of a grouping factor or of `cov_by`.
seen_levels <- function(grouping, frame, allow_new, advice) {
  level <- row_levels(grouping, frame)
  unseen <- level > length(grouping$levels)
  if (any(unseen) && !allow_new) {
    labels <- do.call(paste, c(unname(lapply(frame[grouping$keys], function(x) as.character(x[unseen]))), sep = "_"))
    fail(
      "data", "The level ", quoted(unique(labels)), " of ", quoted(grouping$name %||% "cov_by"), " is not in the fit. ",
      advice
    )
  }
  level
}
