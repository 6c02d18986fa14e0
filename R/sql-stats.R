# Statistics computed inside a database. Only aggregates come back.

database_stats <- function(table, arguments, cores) {
  source <- sql_source(table, arguments)
  check_response_count(source$model, length(response_labels(source$model, source$variables)))
  source <- c(source, sql_observations(source))
  source$usable <- "1 = 1"
  dropped <- survey_rows(source, arguments$na_action)
  if (!dropped$count || length(dropped$blank)) {
    return(replace(empty_stats(source$model), "dropped", list(dropped)))
  }
  source$usable <- paste(c(source$complete, sprintf("%s <> 0", source$weights)), collapse = " AND ")
  reduce <- if (record_of(source$model)$engine == "gaussian") database_moments else database_cells
  reduced <- reduce(source, cores)
  variables <- lapply(reduced$variables, function(variable) variable[names(variable) != "flag"])
  stats <- new_stats(
    source$model, variables, reduced$summary, dropped$count, database_spread(source), reduced$offset_sum
  )
  replace(stats, "dropped", list(dropped))
}

sql_product <- function(factors) if (length(factors)) paste0("(", paste(factors, collapse = " * "), ")") else "1"

# The SQL for what observations() gives, for the responses on the link scale, and for a row being complete.
sql_observations <- function(source) {
  model <- source$model
  columns <- function(keys) unlist(source$sql[keys], use.names = FALSE)
  y <- columns(model$responses)
  paired <- model$family$family == "binomial" && length(y) == 2L
  trials <- if (paired) {
    paste0("(", y[1L], " + ", y[2L], ")")
  } else {
    c(columns(model$trials), sql_number(1, source$dialect))[1L]
  }
  offset <- paste0("(", paste(c(columns(model$mean$offsets), sql_number(0, source$dialect)), collapse = " + "), ")")
  present <- function(columns, joint) paste0("(", paste(columns, "IS NOT NULL", collapse = joint), ")")
  several <- length(y) > 1L && !paired
  observed <- list(
    y = if (paired) y[1L] else y,
    trials = trials,
    offset = offset,
    weights = columns(model$weights),
    complete = c(
      if (several) present(y, " OR "),
      present(c("1", setdiff(columns(names(source$sql)), if (several) y)), " AND ")
    )
  )
  expression <- record_of(model)$link_scale
  observed$z <- vapply(
    if (!is.null(expression)) observed$y, function(y) family_sql(expression, source, replace(observed, "y", y)), "",
    USE.NAMES = FALSE
  )
  observed
}

family_sql <- function(expression, source, observed = source) {
  columns <- lapply(observed[c("y", "trials", "offset")], function(sql) list(sql = sql, type = "number"))
  as_sql_number(translate(expression, columns, source$dialect, baseenv()), source$dialect)
}

count_where <- function(condition, source) {
  paste0("SUM(", sql_cast(paste0("CASE WHEN ", condition, " THEN 1 ELSE 0 END"), source$dialect), ")")
}

# Counts what will be dropped, and refuses values that the model cannot take.
survey_rows <- function(source, na_action) {
  complete <- paste(source$complete, collapse = " AND ")
  labels <- pluck_strings(source$variables, "label")
  rules <- sql_rules(source)
  conditions <- c(
    "1 = 1",
    complete,
    paste(complete, "AND", source$weights %||% "1", "= 0"),
    vapply(source$sql, function(columns) paste(columns[1L], "IS NULL"), ""),
    sprintf("%s AND (%s)", complete, rules$broken)
  )
  counts <- c(aggregate_rows(source, list(), count_where(conditions, source))$values)
  counts[is.na(counts)] <- 0
  gaps <- counts[3L + seq_along(labels)]
  broken <- which(utils::tail(counts, length(rules$broken)) > 0)[1L]
  if (!is.na(broken)) {
    fail(
      "data", quoted(rules$label[broken]), " must hold ", rules$wanted[broken],
      ", but some rows do not. Correct or filter them."
    )
  }
  if (counts[2L] < counts[1L] && na_action %in% c("na.fail", "na.pass")) {
    fail("data", quoted(labels[gaps > 0]), " has missing values, which `na.action = ", na_action, "` does not drop.")
  }
  list(
    total = counts[1L], count = counts[2L] - counts[3L], missing = counts[1L] - counts[2L], weightless = counts[3L],
    incomplete = labels[gaps > 0], blank = labels[gaps == counts[1L]]
  )
}

# The conditions that check_values() refuses.
sql_rules <- function(source) {
  model <- source$model
  record <- record_of(model)
  rule <- function(keys, template, wanted) {
    columns <- unlist(source$sql[keys], use.names = FALSE)
    list(
      broken = gsub("#", "%1$s", template, fixed = TRUE) |> sprintf(columns),
      label = rep(pluck_strings(source$variables[keys], "label"), lengths(source$sql[keys])),
      wanted = rep(wanted, length(columns))
    )
  }
  numeric <- names(Filter(Negate(is_categorical), source$variables))
  not_count <- "# < 0 OR # <> FLOOR(#)"
  outside <- if (isTRUE(record$binary)) {
    paste(not_count, "OR # >", source$trials)
  } else if (identical(record$support, count_family$support)) {
    not_count
  } else {
    "# <= 0"
  }
  stack_tables(list(
    rule(numeric, paste("NOT ABS(#) <=", sql_number(1e308, source$dialect)), "finite numbers"),
    rule(model$weights, "# < 0", "weights that are not negative"),
    rule(model$trials, not_count, "whole numbers of trials"),
    rule(model$se, if (model$se_sigma) "# < 0" else "# <= 0", "positive standard errors"),
    rule(
      if (!is.null(record$support)) model$responses,
      outside,
      paste(record$support, "for the", model$family$family, "family")
    )
  ))
}

# The count, mean and sum of squares of each response on the link scale.
database_spread <- function(source) {
  if (!length(source$z)) {
    return(matrix(0, 3L, 0L))
  }
  means <- c(aggregate_rows(source, list(), sprintf("AVG(%s)", source$z))$values)
  centred <- sprintf("(%s - %s)", source$z, sql_number(means, source$dialect))
  sums <- aggregate_rows(source, list(), c(sprintf("COUNT(%s)", source$z), sprintf("SUM(%1$s * %1$s)", centred)))$values
  rbind(sums[seq_along(means)], means, sums[-seq_along(means)], deparse.level = 0L)
}

# Turns the keys that came back into a frame's variables, and gives the variables their levels.
encode_keys <- function(keys, variables) {
  for (key in intersect(names(keys), names(Filter(is_categorical, variables)))) {
    value <- if (variables[[key]]$flag) keys[[key]] == 1 else keys[[key]]
    encoded <- encode_factor(variables[[key]], value)
    variables[[key]] <- replace(encoded$variable, "ordered", variables[[key]]$ordered)
    keys[[key]] <- encoded$value
  }
  list(keys = keys, variables = variables)
}

database_cells <- function(source, cores) {
  record <- record_of(source$model)
  weigh <- function(sql) sprintf("SUM(%s * %s)", source$weights %||% "1", sql)
  one <- sql_number(1, source$dialect)
  sums <- c(
    vapply(record$sums, function(expression) weigh(family_sql(expression, source)), ""),
    rows = sprintf("SUM(%s)", one),
    weight = weigh(one)
  )
  found <- aggregate_rows(
    source,
    c(source$sql, stats::setNames(list(source$offset), offset_key))[cell_keys(source$model)],
    c(sums, sprintf("SUM(%s)", source$offset))
  )
  encoded <- encode_keys(found$keys, source$variables)
  summary <- list(
    cells = encoded$keys,
    sums = structure(found$values[, seq_along(sums), drop = FALSE], dimnames = list(NULL, names(sums)))
  )
  if (identical(record$tabled, "counts")) {
    table <- aggregate_rows(source, stats::setNames(list(source$y), source$model$responses[1L]), weigh(one))
    summary$tabled <- collapse_table(table$keys[[1L]], c(table$values))
  }
  list(summary = summary, variables = encoded$variables, offset_sum = sum(found$values[, length(sums) + 1L]))
}

# Groups by every categorical variable and sums the products of the numeric parts of the terms, each shifted by its
# mean so that timestamps keep their digits. Each cell's sums then become rows with the same cross-products.
database_moments <- function(source, cores) {
  model <- source$model
  categorical <- names(Filter(is_categorical, source$variables))
  numeric_part <- function(column) {
    sql_product(sort(unlist(Map(function(key, index) source$sql[[key]][index], column$keys, column$index)[
      !column$keys %in% categorical
    ])))
  }
  one_level <- lapply(source$variables, function(variable) {
    if (is_categorical(variable)) replace(variable, "levels", "") else variable
  })
  parts <- setdiff(vapply(stored_columns(model, one_level)$columns, numeric_part, ""), "1")
  values <- c(parts, sprintf("(%s - %s)", source$z, source$offset))
  shift <- c(aggregate_rows(source, list(), sprintf("AVG(%s)", values))$values)
  shifted <- sprintf("COALESCE(%s - %s, 0)", values, sql_number(shift, source$dialect))

  several <- length(source$z) > 1L
  classes <- class_keys(model, several)
  keys <- source$sql[setdiff(union(categorical, classes), missing_key)]
  if (several) {
    keys[[missing_key]] <- sprintf("CASE WHEN %s IS NULL THEN 1 ELSE 0 END", source$y)
  }
  count <- source$weights %||% sql_number(1, source$dialect)
  weight <- if (!is.null(model$se) && !model$se_sigma) {
    sprintf("%1$s / (%2$s * %2$s)", count, source$sql[[model$se]])
  } else {
    count
  }
  pairs <- which(upper.tri(diag(length(values)), diag = TRUE), arr.ind = TRUE)
  sums <- list(
    rows = sql_number(1, source$dialect),
    count = count,
    weight = weight,
    offset = source$offset,
    plain = shifted[seq_along(parts)],
    first = paste(weight, "*", shifted),
    second = paste(weight, "*", shifted[pairs[, 1L]], "*", shifted[pairs[, 2L]])
  )
  found <- aggregate_rows(source, keys, sprintf("SUM(%s)", unlist(sums)))
  sums <- lapply(split(seq_len(ncol(found$values)), factor(rep(names(sums), lengths(sums)), names(sums))), function(j) {
    found$values[, j, drop = FALSE]
  })
  encoded <- encode_keys(found$keys, source$variables)
  if (several) {
    encoded$keys[[missing_key]] <- missing_pattern(asplit(ifelse(found$keys[[missing_key]] == 1, NA, 0), 2L))
  }

  stored <- stored_columns(model, encoded$variables)
  columns_of <- function(values, keys) {
    lapply(stored$columns, function(column) {
      own <- column$keys %in% categorical
      indicators <- core_columns(list(lapply(column[c("keys", "index", "dummy")], `[`, own)), encoded$variables, keys)[[
        1L
      ]]
      c(core_vector(values, match(numeric_part(column), c("1", parts))), indicators)
    })
  }
  rows <- rows_from_sums(c(sums$weight), sums$first, sums$second, pairs, shift)
  row_keys <- subset_frame(encoded$keys, rows$cell)
  carries <- seq_along(rows$cell) <= nrow(encoded$keys)
  summary <- reduce_rows(
    c(
      columns_of(rows$values, row_keys),
      lapply(1L + length(parts) + seq_along(source$z), core_vector, values = rows$values)
    ),
    stored$lead,
    row_keys[union(group_keys(model), classes)],
    classes,
    tallies = list(count = sums$count[rows$cell] * carries, class_rows = sums$rows[rows$cell] * carries),
    cores = cores
  )
  totals <- cbind(sums$rows, sums$plain + outer(c(sums$rows), shift[seq_along(parts)]))
  summary$sums <- colSums(core(
    "design_matrix",
    list(rows = nrow(totals), columns = columns_of(totals, encoded$keys), which = seq_len(nrow(totals)))
  ))
  # Sums of squares keep half the digits that a factorisation of the rows would.
  summary$tolerance <- 1e-6
  list(summary = summary, variables = encoded$variables, offset_sum = sum(sums$offset))
}

# For each cell a row of its means, and then a Cholesky root of its scatter, all with a first column for the constant.
rows_from_sums <- function(weight, first, second, pairs, shift) {
  cells <- length(weight)
  size <- ncol(first)
  squares <- second[, pairs[, 1L] == pairs[, 2L], drop = FALSE]
  scatter <- second - first[, pairs[, 1L], drop = FALSE] * first[, pairs[, 2L], drop = FALSE] / weight
  values <- list(sqrt(weight) * cbind(1, first / weight + rep(shift, each = cells)))
  cell <- list(seq_len(cells))
  for (j in seq_len(size)) {
    row <- cbind(matrix(0, cells, j - 1L), scatter[, pairs[, 1L] == j, drop = FALSE])
    varies <- which(row[, j] > 1e-13 * squares[, j])
    row <- row[varies, , drop = FALSE] / sqrt(row[varies, j])
    scatter[varies, ] <- scatter[varies, ] - row[, pairs[, 1L]] * row[, pairs[, 2L]]
    values[[j + 1L]] <- cbind(numeric(length(varies)), row)
    cell[[j + 1L]] <- varies
  }
  list(values = do.call(rbind, values), cell = unlist(cell))
}
