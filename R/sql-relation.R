# A dbplyr table as a relation with one column for each of a model's variables.

# Returns list(model, variables, terms, connection, dialect, from, sql, doubts). `sql` names each variable's columns in
# the relation `from`. That also has `mixture`, for row_digest(), and `doubt`, the place in `doubts` of a refusal that
# the row calls for.
sql_source <- function(table, arguments) {
  check_installed("dbplyr", "to read a database table")
  connection <- dbplyr::remote_con(table)
  dialect <- sql_dialect(connection)
  available <- colnames(table)
  model <- parse_model(arguments$formula, arguments$family, available, arguments$cov_by, arguments)
  refuse_without_rows(model)
  model <- bind_model(model, available)$model
  rows <- paste0("(", dbplyr::sql_render(table), ") AS source_rows")
  own <- needed_columns(model$variables)
  names <- union(own, intersect(free_names(arguments$subset)$values, available))
  prototypes <- column_prototypes(connection, dialect, rows, names)
  values <- pluck(prototypes, "value")
  model$time_units <- time_units(values[own])
  model$meanings <- describe_columns(values[own], model$variables, model$env)
  table <- list(
    columns = Map(translate_column, names, prototypes, list(dialect)), values = values, dialect = dialect,
    available = available
  )

  terms <- lapply(model$variables, translate_variable, table, model$env, response_kind(model))
  chosen <- translate_subset(arguments, table)
  doubts <- unique(c(chosen$doubts, unlist(pluck(terms, "doubts"), recursive = FALSE, use.names = FALSE)))
  selected <- pluck(terms, "sql")
  aliases <- utils::relist(paste0("v", seq_along(unlist(selected))), selected)
  columns <- c(
    paste(unlist(selected), "AS", unlist(aliases)),
    paste(row_mixture(table$columns[own], values[own], dialect), "AS mixture"),
    paste(first_that_holds(pluck_strings(doubts, "condition")), "AS doubt")
  )
  # A row that `subset` may misjudge is kept, so that its doubt is seen.
  conditions <- c(
    if (!is.null(chosen)) sql_any(c(chosen$sql, pluck_strings(chosen$doubts, "condition"))),
    vapply(terms[additions_of(model)$subset], function(term) {
      sql_any(c(sprintf("COALESCE(%s, 1) <> 0", term$sql), pluck_strings(term$doubts, "condition")))
    }, "")
  )
  where <- if (length(conditions)) paste(" WHERE", sql_all(conditions))
  list(
    model = model, variables = pluck(terms, "variable"), terms = terms, connection = connection, dialect = dialect,
    from = paste0("(SELECT ", paste(columns, collapse = ", "), " FROM ", rows, where, dialect$once, ") AS model_rows"),
    sql = aliases, doubts = doubts
  )
}

# Runs `finish(translation, scope)` on an expression's translation, and adds the `doubts`: list(condition, kind, text).
translate_term <- function(expression, subject, table, env, finish) {
  used <- free_names(expression)$values
  absent <- setdiff(used, names(table$columns))
  absent <- absent[vapply(absent, function(name) !exists(name, env) || is.function(get(name, env)), TRUE)]
  if (length(absent)) {
    fail("data", "There is no column ", quoted(absent), " in the table.", suggestion(absent[1L], table$available))
  }
  advice <- ". Compute it as a column with dplyr::mutate() first, or give `data` a function that fetches chunks."
  scope <- new_scope(table$columns, table$dialect, env)
  term <- tryCatch(finish(translate(expression, scope), scope), error = function(e) {
    if (inherits(e, "suffbayes_error") && !inherits(e, "suffbayes_translation_error")) {
      stop(e)
    }
    fail("unsupported", subject, " has no SQL translation: ", conditionMessage(e), advice)
  })
  checked <- Filter(function(column) length(column$unreadable), table$columns[intersect(used, names(table$columns))])
  refusal <- function(condition, kind, ...) list(condition = condition, kind = kind, text = paste0(...))
  term$doubts <- unname(c(
    Map(
      function(column, name) refusal(column$unreadable, "data", unreadable_message(name, column$type)),
      checked, names(checked)
    ),
    Map(
      refusal, unname(scope$doubts), "unsupported"[length(scope$doubts) > 0L],
      sprintf("%s would not mean in SQL what it does in R: in some rows %s%s", subject, names(scope$doubts), advice)
    )
  ))
  term
}

# The expression inside any factor(), as.character() and the like, and whether there were any. The database groups by
# that, and R makes the levels from the few values that come back.
peel_labels <- function(expression, env) {
  labelling <- c("factor", "as.factor", "ordered", "as.ordered", "as.character")
  is_wrapped <- is.call(expression) && length(expression) == 2L && all(names(expression) %in% c("", "x")) &&
    function_name(expression) %in% c(labelling, "I", "(") && calls_r_function(expression, env)
  if (!is_wrapped) {
    return(list(inner = expression, is_labelled = FALSE, wrap = identity))
  }
  peeled <- peel_labels(expression[[2L]], env)
  list(
    inner = peeled$inner,
    is_labelled = peeled$is_labelled || function_name(expression) %in% labelling,
    wrap = function(x) eval(expression[[1L]], env)(peeled$wrap(x))
  )
}

# Returns list(variable, sql, doubts, is_number, may_be_logical, decode). The variable is as encode_variable() would
# describe it, but for the levels, which come with the cells; `decode` turns those cells' keys into its values.
translate_variable <- function(variable, table, env, kind = "number") {
  if (reads_all_rows(variable$expression, variable$columns)) {
    refuse_whole_column(variable$label)
  }
  if (isTRUE(variable$is_by_member)) {
    fail(
      "unsupported", "The term ", quoted(variable$label), " has no SQL translation, since it is several columns. Give ",
      "`data` a function that fetches chunks."
    )
  }
  peeled <- peel_labels(variable$expression, env)
  translate_term(peeled$inner, paste("The term", quoted(variable$label)), table, env, function(x, scope) {
    if (is_constant(x) && (!variable$role %in% c("number", "censoring") || length(x$sql) != 1L) || !length(x$sql)) {
      untranslatable("it uses no column of the table")
    }
    if (length(x$sql) > 1L && (variable$role != "predictor" || peeled$is_labelled)) {
      untranslatable("it must be one column here")
    }
    is_label <- peeled$is_labelled || is_textual(x)
    unsure <- list(may_be_logical = isTRUE(x$may_be_logical) && variable$role %in% c("group", "predictor"))
    if (takes_levels(variable$role, kind, is_label || x$type == "flag")) {
      return(c(categorical_term(variable, x, peeled, scope, table), unsure))
    }
    if (is_label) {
      fail(
        "data", quoted(variable$label),
        " must be numeric or logical in a database, not text. Write a comparison, such as y == \"yes\"."
      )
    }
    variable$suffixes <- if (length(x$sql) == 1L) "" else as.character(seq_along(x$sql))
    c(list(variable = variable, sql = as_sql_number(unclassed(x), table$dialect), is_number = TRUE), unsure)
  })
}

takes_levels <- function(role, kind, has_labels) {
  switch(
    role,
    group = , censoring = TRUE,
    predictor = has_labels,
    response = kind == "nominal" || (kind == "ordered" && has_labels),
    FALSE
  )
}

categorical_term <- function(variable, x, peeled, scope, table) {
  like <- suppressWarnings(eval(peeled$inner, data_mask(table$values[variable$columns]), scope$env))
  # ifelse() has the type of the branch that the prototypes took.
  if (!identical(value_type(like), x$type)) {
    like <- switch(x$type, text = "", flag = , missing = NA, number = 0, like)
  }
  sql <- if (is_textual(x)) x$sql else as_sql_number(unclassed(x), table$dialect)
  is_number <- !peeled$is_labelled && !is_textual(x)
  if (peeled$is_labelled) {
    doubt_nan(scope, x)
  }
  if (variable$role == "group" && is.name(peeled$inner) && !is.null(x$id)) {
    return(id_term(variable, x, peeled, like, scope))
  }
  if (variable$role == "group") {
    wide <- Filter(function(column) !is.null(column$id), table$columns[variable$columns])
    too_long <- sprintf("ABS(%1$s) >= 9007199254740992 AND ABS(%1$s) < 1e19", pluck_strings(wide, "sql"))
    add_doubt(scope, too_long, "an id has more digits than a double")
  }
  variable$levels <- character()
  list(variable = variable, sql = sql, is_number = is_number, decode = key_decoder(peeled, like))
}

# A column of numbers as a grouping variable, which may have more digits than a double.
id_term <- function(variable, x, peeled, like, scope) {
  if (!peeled$is_labelled && !is.integer(like)) {
    add_doubt(scope, sql_formula(scope, "ABS(%1$s) = INF", x)$sql, "it is infinite")
  }
  variable$levels <- character()
  sql <- if (length(x$nan)) sprintf("CASE WHEN %s IS NOT NULL THEN %s END", x$sql, x$id) else x$id
  list(variable = variable, sql = sql, is_number = FALSE, decode = key_decoder(peeled, like))
}

key_decoder <- function(peeled, like) function(keys) peeled$wrap(restore_values(keys, like))

# Returns list(sql, doubts), or NULL for all the rows.
translate_subset <- function(arguments, table) {
  if (is.null(arguments$subset)) {
    return(NULL)
  }
  subject <- quoted(subset_label(arguments$subset))
  translate_term(arguments$subset, subject, table, arguments$env, function(x, scope) {
    # SQLite keeps logicals as the integers 0 and 1.
    is_logical <- table$dialect$engine == "SQLite" && is.name(arguments$subset) &&
      is.integer(table$values[[as.character(arguments$subset)]])
    if (is_logical) {
      add_doubt(scope, paste(x$sql, "NOT IN (0, 1)"), "it is a row number, not 0 or 1")
    } else if (identical(x, translate_constant(NULL, table$dialect))) {
      return(list(sql = "1 = 1"))
    } else if (!x$type %in% c("flag", "missing") || length(x$sql) != 1L) {
      refuse_subset(arguments$subset)
    }
    list(sql = as_sql_flag(x, table$dialect))
  })
}
