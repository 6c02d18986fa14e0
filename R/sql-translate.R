# Formula terms as SQL. Every number is cast to a double, so integers neither overflow nor truncate, and every name and
# string is quoted by the driver.
#
# A translation is list(sql, type), the type "number", "flag" (a condition) or "text". `sql` has one entry a column.

sql_dialect <- function(connection) {
  engine <- paste(class(connection), collapse = " ")
  dialect <- list(
    double = "DOUBLE PRECISION",
    log = "LN(%s)",
    infinity = "'Infinity'",
    seconds = "EXTRACT(EPOCH FROM %s)",
    days = "(%s - DATE '1970-01-01')",
    name = function(x) as.character(DBI::dbQuoteIdentifier(connection, x)),
    string = function(x) as.character(DBI::dbQuoteString(connection, x))
  )
  # SQLite's LOG is natural or common depending on how it was built; the ratio is right either way.
  if (grepl("SQLite", engine)) {
    dialect[c("log", "infinity", "seconds", "days")] <- list("(LOG(%s) / LOG(EXP(1.0)))", "9e999", "%s", "%s")
  }
  if (grepl("spark", engine, ignore.case = TRUE)) {
    dialect[c("double", "seconds", "days")] <- list("DOUBLE", "%s", "UNIX_DATE(%s)")
  }
  dialect
}

sql_cast <- function(sql, dialect) paste0("CAST(", sql, " AS ", dialect$double, ")")

sql_number <- function(x, dialect) sql_cast(sprintf("%.17e", as.double(x)), dialect)

as_sql_number <- function(translation, dialect) {
  switch(
    translation$type,
    number = translation$sql,
    flag = sql_cast(
      paste0("CASE WHEN ", translation$sql, " THEN 1 WHEN NOT ", translation$sql, " THEN 0 END"),
      dialect
    ),
    stop("text is used as a number")
  )
}

as_sql_flag <- function(translation) {
  if (translation$type == "flag") translation$sql else paste0("(", translation$sql, " <> 0)")
}

# `prototype` is one value of the column. `raw` keeps an id as it is, since a double cannot hold every 64-bit one.
translate_column <- function(name, prototype, dialect, raw = FALSE) {
  sql <- dialect$name(name)
  if (is.character(prototype) || is.factor(prototype) || (raw && !is.logical(prototype))) {
    return(list(sql = sql, type = "text"))
  }
  if (is.logical(prototype)) {
    return(list(sql = sql, type = "flag"))
  }
  template <- if (inherits(prototype, "POSIXt")) {
    dialect$seconds
  } else if (inherits(prototype, "Date")) {
    dialect$days
  } else {
    "%s"
  }
  list(sql = sql_cast(sprintf(template, sql), dialect), type = "number")
}

# Outside a function's domain engines raise an error or give NULL; these give R's Inf, and NULL for its NaN.
number_templates <- function(dialect) {
  infinity <- sql_cast(dialect$infinity, dialect)
  logarithm <- sprintf(dialect$log, "%1$s")
  c(
    `+` = "(%s + %s)", `-` = "(%s - %s)", `*` = "(%s * %s)", `^` = "POWER(%s, %s)", exp = "EXP(%s)", abs = "ABS(%s)",
    floor = "FLOOR(%s)", ceiling = "CEIL(%s)", sin = "SIN(%s)", cos = "COS(%s)", as.numeric = "%s", as.double = "%s",
    `/` = paste0("CASE WHEN %2$s = 0 THEN NULLIF(%1$s, 0) * ", infinity, " ELSE %1$s / NULLIF(%2$s, 0) END"),
    log = paste0("CASE WHEN %1$s > 0 THEN ", logarithm, " WHEN %1$s = 0 THEN -", infinity, " END"),
    sqrt = "CASE WHEN %1$s >= 0 THEN SQRT(%1$s) END",
    pmin = "CASE WHEN %1$s < %2$s THEN %1$s WHEN %1$s >= %2$s THEN %2$s END",
    pmax = "CASE WHEN %1$s > %2$s THEN %1$s WHEN %1$s <= %2$s THEN %2$s END"
  )
}

comparisons <- c(`==` = "=", `!=` = "<>", `<` = "<", `<=` = "<=", `>` = ">", `>=` = ">=")

# Calls that are written in terms of others.
rewrite_call <- function(call, env) {
  x <- if (length(call) > 1L) call[[2L]]
  unary <- length(call) == 2L
  switch(
    function_name(call),
    `(` = ,
    I = ,
    `+` = ,
    factor = ,
    as.factor = ,
    as.character = ,
    ordered = if (unary) x,
    `-` = if (unary) bquote(0 - .(x)),
    log = if (length(call) == 3L) bquote(log(.(x)) / log(.(call[[3L]]))),
    log2 = bquote(log(.(x)) / log(2)),
    log10 = bquote(log(.(x)) / log(10)),
    log1p = bquote(log(1 + .(x))),
    `%in%` = call(
      "isTRUE",
      Reduce(
        function(left, right) call("|", left, right),
        lapply(eval(call[[3L]], env), function(value) call("==", x, value))
      )
    ),
    scale = {
      given <- match.call(base::scale, call)
      scale <- eval(given$scale, env)
      bquote((.(given$x) - .(given$center)) / .(if (isFALSE(scale)) 1 else scale))
    }
  )
}

# `columns` has the translation of each column. Anything that uses none of them is worked out in R.
translate <- function(expression, columns, dialect, env) {
  if (!any(all.vars(expression) %in% names(columns))) {
    value <- eval(expression, env)
    stopifnot(length(value) == 1L, !is.na(value))
    return(
      if (is.character(value)) {
        list(sql = dialect$string(value), type = "text")
      } else {
        list(sql = sql_number(value, dialect), type = "number")
      }
    )
  }
  if (is.name(expression)) {
    return(columns[[as.character(expression)]])
  }
  rewritten <- rewrite_call(expression, env)
  if (!is.null(rewritten)) {
    return(translate(rewritten, columns, dialect, env))
  }
  name <- function_name(expression)
  if (name == "poly") {
    given <- as.list(expression)[-1L]
    given$raw <- NULL
    stopifnot(length(given) == 2L)
    powers <- lapply(seq_len(eval(given[[2L]], env)), function(power) {
      translate(call("^", given[[1L]], power), columns, dialect, env)
    })
    return(list(sql = pluck_strings(powers, "sql"), type = "number"))
  }
  stopifnot(is.null(names(expression)))
  translate_operation(name, lapply(as.list(expression)[-1L], translate, columns, dialect, env), dialect)
}

translate_operation <- function(name, operands, dialect) {
  numbers <- function(operands) lapply(operands, as_sql_number, dialect)
  is_text <- function(operands) all(pluck_strings(operands, "type") == "text")
  alike <- function(operands) if (is_text(operands)) pluck(operands, "sql") else numbers(operands)
  templates <- number_templates(dialect)
  if (name %in% names(templates)) {
    sql <- withCallingHandlers(do.call(sprintf, c(templates[[name]], numbers(operands))), warning = function(w) {
      stop("too many arguments")
    })
    return(list(sql = if (name %in% c("floor", "ceiling")) sql_cast(sql, dialect) else sql, type = "number"))
  }
  if (name == "ifelse") {
    sql <- do.call(
      sprintf,
      c("CASE WHEN %1$s THEN %2$s WHEN NOT %1$s THEN %3$s END", as_sql_flag(operands[[1L]]), alike(operands[-1L]))
    )
    return(list(sql = sql, type = if (is_text(operands[-1L])) "text" else "number"))
  }
  # Engines sort text by rules of their own.
  stopifnot(!name %in% c("<", "<=", ">", ">=") || !is_text(operands))
  sql <- switch(
    name,
    isTRUE = paste("CASE WHEN", as_sql_flag(operands[[1L]]), "THEN 1 ELSE 0 END = 1"),
    is.na = paste(operands[[1L]]$sql, "IS NULL"),
    `!` = paste("NOT", as_sql_flag(operands[[1L]])),
    `&` = ,
    `|` = paste(vapply(operands, as_sql_flag, ""), collapse = if (name == "&") " AND " else " OR "),
    paste(alike(operands), collapse = paste0(" ", comparisons[[name]], " "))
  )
  list(sql = paste0("(", sql, ")"), type = "flag")
}
