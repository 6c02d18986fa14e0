# A table's columns, as the values that its driver would give R.

# For each column list(value, type): one value that is not missing, and the engine's name for its type if it has one.
column_prototypes <- function(connection, dialect, rows, names) {
  found <- lapply(in_runs(names, 100L), function(names) {
    aliases <- paste0("p", seq_along(names))
    first <- sprintf("(SELECT %1$s FROM %2$s WHERE %1$s IS NOT NULL LIMIT 1)", dialect$name(names), rows)
    sql <- paste("SELECT", toString(paste(first, "AS", aliases)))
    if (!is.null(dialect$type_of)) {
      types <- paste0(sprintf(dialect$type_of, aliases), " AS t", seq_along(names))
      sql <- paste0("SELECT ", toString(c(aliases, types)), " FROM (", sql, ") AS first_values")
    }
    # Drivers warn of the types that they give as text.
    result <- suppressWarnings(run_query(connection, sql))
    lapply(seq_along(names), function(j) list(value = result[[j]], type = result[[paste0("t", j)]] %||% ""))
  })
  stats::setNames(unlist(found, recursive = FALSE), names)
}

# The type of a translation that stands for this R value, or NULL if there is none.
value_type <- function(x) {
  if (is.character(x) || is.factor(x)) {
    if (is.factor(x)) "factor" else "text"
  } else if (!is.null(time_unit(x))) {
    switch(time_unit(x), Date = "date", POSIXct = "time", "duration")
  } else if (is.logical(x)) {
    if (all(is.na(x))) "missing" else "flag"
  } else if (is.numeric(x)) {
    "number"
  }
}

# A column's translation, with `unreadable`, the condition that a row's value is not of the prototype's type, and
# `id`, which tells whole numbers apart where a double cannot.
translate_column <- function(name, prototype, dialect) {
  raw <- dialect$name(name)
  value <- prototype$value
  type <- value_type(value)
  if (is.null(type)) {
    fail(
      "data", "The column ", quoted(name), " is of class ", quoted(class(value)[1L]),
      ". Use numbers, logicals, text or dates."
    )
  }
  template <- switch(
    type,
    missing = ,
    flag = "%1$s",
    factor = ,
    text = text_template(prototype$type, dialect),
    sql_cast(number_template(type, prototype, dialect), dialect)
  )
  column <- list(sql = sprintf(template, raw), type = type, units = if (type == "duration") units(value))
  if (type == "number" && !is.integer(value) && dialect$engine != "SQLite") {
    column$nan <- sprintf("%s IS NOT NULL AND %s IS NULL", raw, sprintf(dialect$defined, column$sql))
    column$sql <- sprintf(dialect$defined, column$sql)
  }
  if (type == "number") {
    is_wide <- grepl("^(bigint|numeric|decimal)", prototype$type)
    column$id <- if (is_wide) sprintf(dialect$text, raw) else if (!nzchar(prototype$type)) raw
  }
  c(column, list(unreadable = sprintf(unreadable_template(type, dialect), raw)))
}

# PostgreSQL's cast to text trims a char(n) and respells some other types; CONCAT writes what the driver is sent.
text_template <- function(declared, dialect) {
  if (dialect$engine != "PostgreSQL" || declared %in% c("text", "character varying")) {
    return(dialect$text)
  }
  sprintf(dialect$text, "CASE WHEN %1$s IS NOT NULL THEN CONCAT(%1$s) END")
}

number_template <- function(type, prototype, dialect) {
  if (dialect$engine == "PostgreSQL" && prototype$type == "real") {
    # The driver is sent 0.1 for the real that a cast would make 0.10000000149.
    return("CAST(%1$s AS TEXT)")
  }
  if (prototype$type == "timestamp without time zone") {
    return(sprintf(dialect$seconds, paste0("%1$s", in_driver_zone(prototype$value, dialect))))
  }
  is_timed <- type == "time" || (type == "duration" && dialect$engine != "SQLite")
  if (type == "date") dialect$days else if (is_timed) dialect$seconds else "%1$s"
}

# A time without a zone is in the one that the driver gives it, which may be the session's.
in_driver_zone <- function(value, dialect) {
  zone <- c(attr(value, "tzone"), "")[1L]
  seasons <- c("2020-01-01", "2020-07-01", format(value, "%Y-%m-%d"))
  if (all(as.double(as.POSIXct(seasons, zone)) == as.double(as.POSIXct(seasons, "UTC")), na.rm = TRUE)) {
    return("")
  }
  zone <- if (nzchar(zone)) zone else Sys.timezone()
  if (is.na(zone)) {
    fail("data", "The table has times without a zone, and R does not know its own. Set it with Sys.setenv(TZ = ).")
  }
  paste(" AT TIME ZONE", gsub("%", "%%", dialect$string(zone), fixed = TRUE))
}

# In SQLite a type belongs to each value, not to its column, and a cast reads any text as 0.
unreadable_template <- function(type, dialect) {
  if (type == "missing") {
    return("%1$s IS NOT NULL")
  }
  if (dialect$engine != "SQLite") {
    return(if (dialect$engine == "PostgreSQL" && type %in% c("date", "time")) "NOT ISFINITE(%1$s)" else character())
  }
  not_number <- "TYPEOF(%1$s) IN ('text', 'blob')"
  switch(
    type,
    text = "TYPEOF(%1$s) NOT IN ('text', 'null')",
    date = paste(
      "CASE WHEN", not_number, "THEN DATE(%1$s, '+0 days') IS NOT %1$s ELSE %1$s <> CAST(%1$s AS INTEGER) END"
    ),
    time = paste(not_number, "AND DATETIME(%1$s, '+0 days') IS NOT %1$s"),
    not_number
  )
}

unreadable_message <- function(name, type) {
  paste0("The column ", quoted(name), switch(
    type,
    missing = " had no values when it was first read, and has some now. Store the table with dplyr::compute().",
    date = " has values that are not dates: whole days, or text such as 2024-01-31. Correct or filter them.",
    time = " has values that are not times: seconds, or text such as 2024-01-31 23:59:00. Correct or filter them.",
    paste0(
      " mixes numbers and text, such as \"NA\" or \"\" for a missing value. Make those NULL, as ",
      "dplyr::na_if() does, or cast the column to one type."
    )
  ))
}

# What came back for a categorical variable, as the R vector that `like` is one value of.
restore_values <- function(x, like) {
  if (is.factor(like)) {
    return(factor(x, levels(like), ordered = is.ordered(like)))
  }
  if (is.logical(like) || is.character(like)) {
    return(if (is.logical(like)) x == 1 else as.character(x))
  }
  if (!is.null(time_unit(like))) {
    return(`attributes<-`(as.double(x), attributes(like)))
  }
  number <- suppressWarnings(as.double(x))
  # Ids that a double would merge keep their digits, in the order of numbers.
  if ((is.character(x) || is.object(x)) && any(is.finite(number) & abs(number) >= 2^53)) {
    digits <- as.character(x)
    return(factor(digits, unique(digits[order(number, digits, method = "radix")])))
  }
  if (is.integer(like) && all(number == round(number) & abs(number) < 2^31)) as.integer(number) else number
}
