# A dbplyr table as a relation with one column for each of a model's variables, and a way to aggregate it.

# Aggregates in one query. SQLite allows 2,000 result columns and PostgreSQL 1,664; the keys need room too.
most_aggregates <- 900L

run_query <- function(connection, sql) {
  complain <- function(e) fail("database", "The database could not compute the statistics: ", conditionMessage(e))
  result <- tryCatch(DBI::dbGetQuery(connection, sql), error = complain)
  if (!is.data.frame(result)) {
    complain(simpleError("the query returned nothing."))
  }
  result
}

# Returns list(model, variables, connection, dialect, from, sql, categorical, where). `sql` names each variable's
# columns in the relation `from`.
sql_source <- function(table, arguments) {
  check_installed("dbplyr", "to read a database table")
  connection <- dbplyr::remote_con(table)
  dialect <- sql_dialect(connection)
  model <- bind_model(
    parse_model(arguments$formula, arguments$family, colnames(table), arguments$cov_by, arguments),
    colnames(table)
  )$model
  rows <- paste0("(", dbplyr::sql_render(table), ") AS source_rows")
  names <- union(needed_columns(model$variables), intersect(all.vars(arguments$subset), colnames(table)))
  prototypes <- column_prototypes(connection, dialect, rows, names)
  translate_term <- function(expression, label, env, raw = FALSE) {
    if (reads_all_rows(expression)) {
      refuse_whole_column(label)
    }
    absent <- setdiff(all.vars(expression), names)
    absent <- absent[vapply(absent, function(name) is.null(get0(name, env)) || is.function(get0(name, env)), TRUE)]
    if (length(absent)) {
      fail("data", "There is no column ", quoted(absent), " in the table.", suggestion(absent[1L], colnames(table)))
    }
    columns <- Map(translate_column, names, prototypes, list(dialect), raw)
    tryCatch(translate(expression, columns, dialect, env), error = function(e) {
      fail(
        "unsupported", "The term ", quoted(label),
        " has no SQL translation. Compute it as a column with dplyr::mutate() first."
      )
    })
  }
  translations <- lapply(model$variables, function(variable) {
    translate_term(
      variable$expression, variable$label, model$env, variable$role == "group" && is.name(variable$expression)
    )
  })
  variables <- Map(prototype_variable, model$variables, translations, MoreArgs = list(prototypes, model$env))
  selected <- lapply(translations, function(translation) {
    if (translation$type == "text") translation$sql else as_sql_number(translation, dialect)
  })
  aliases <- utils::relist(paste0("v", seq_along(unlist(selected))), selected)
  where <- if (!is.null(arguments$subset)) {
    paste(" WHERE", as_sql_flag(translate_term(arguments$subset, "subset", arguments$env)))
  }
  from <- paste0(
    "(SELECT ", toString(paste(unlist(selected), "AS", unlist(aliases))), " FROM ", rows, where, ") AS model_rows"
  )
  list(model = model, variables = variables, connection = connection, dialect = dialect, from = from, sql = aliases)
}

# One value of each column, to learn its type.
column_prototypes <- function(connection, dialect, rows, names) {
  found <- lapply(in_runs(names, 100L), function(names) {
    first <- paste0(
      "(SELECT ", dialect$name(names), " FROM ", rows, " WHERE ", dialect$name(names), " IS NOT NULL LIMIT 1) AS p",
      seq_along(names)
    )
    run_query(connection, paste("SELECT", toString(first)))
  })
  stats::setNames(unlist(found, recursive = FALSE), names)
}

# A variable as encode_variable() would describe it, but for the levels, which come with the cells.
prototype_variable <- function(variable, translation, prototypes, env) {
  is_factor <- is.call(variable$expression) &&
    function_name(variable$expression) %in% c("factor", "as.factor", "ordered", "as.character")
  variable$flag <- translation$type == "flag"
  if (variable$role == "group" || (variable$role == "predictor" && (is_factor || translation$type != "number"))) {
    variable$levels <- character()
    variable$ordered <- is_factor && function_name(variable$expression) == "ordered"
  } else if (translation$type == "text" || is_factor) {
    fail(
      "data", quoted(variable$label),
      " must be numeric or logical in a database, not text. Write a comparison, such as y == \"yes\"."
    )
  } else {
    variable$suffixes <- if (length(translation$sql) == 1L) "" else as.character(seq_along(translation$sql))
  }
  variable
}

# Aggregates the usable rows by the named `keys`. Returns list(keys, values), each with a row for each cell.
aggregate_rows <- function(source, keys, aggregates) {
  flat <- unlist(keys, use.names = FALSE)
  inner <- paste0(
    " FROM (SELECT model_rows.*", paste0(sprintf(", %s AS k%d", flat, seq_along(flat)), collapse = ""), " FROM ",
    source$from, " WHERE ", source$usable, ") AS keyed_rows"
  )
  aliases <- sprintf("k%d", seq_along(flat))
  grouping <- if (length(flat)) paste0(" GROUP BY ", toString(aliases), " LIMIT ", sprintf("%.0f", most_cells() + 1))
  batches <- lapply(in_runs(aggregates, most_aggregates), function(batch) {
    result <- run_query(
      source$connection,
      paste0("SELECT ", toString(c(aliases, paste0(batch, " AS a", seq_along(batch)))), inner, grouping)
    )
    if (nrow(result) > most_cells()) {
      distinct <- run_query(
        source$connection,
        paste0("SELECT ", toString(paste0("COUNT(DISTINCT ", aliases, ") AS ", aliases)), inner)
      )
      refuse_cells(stats::setNames(vapply(distinct, as.double, 0), rep(names(keys), lengths(keys))), source$variables)
    }
    # Engines return groups in no fixed order.
    if (length(flat)) {
      result <- result[
        do.call(order, c(unname(lapply(result[seq_along(flat)], value_labels)), method = "radix")),
        ,
        drop = FALSE
      ]
    }
    list(
      keys = result[seq_along(flat)],
      values = do.call(cbind, lapply(result[length(flat) + seq_along(batch)], as.double))
    )
  })
  if (!all(vapply(batches, function(batch) identical(as.list(batch$keys), as.list(batches[[1L]]$keys)), TRUE))) {
    fail("database", "The table changed while it was being read. Read it inside a transaction.")
  }
  columns <- split(unname(as.list(batches[[1L]]$keys)), factor(rep(names(keys), lengths(keys)), names(keys)))
  values <- do.call(cbind, pluck(batches, "values"))
  list(
    keys = as_frame(
      lapply(columns, function(parts) if (length(parts) == 1L) parts[[1L]] else do.call(cbind, parts)),
      nrow(values)
    ),
    values = unname(values)
  )
}
