# R expressions as SQL that means the same. Every number is a double, so integers neither overflow nor truncate, and
# every name and string is quoted by the driver.
#
# A translation is a list:
#   sql     one entry a column; NULL stands for both NA and NaN
#   type    "number", "flag" (a condition), "text", "factor", "date", "time", "duration" (with `units`), "missing" (a
#           logical NA), or "digits" (a number that as.character() or factor() has spelled out)
#   value   the R value of a constant
#   nan     conditions, one of which holds wherever R would have NaN
#   marks   "approximate" if its last digit may not be R's, and "zero" if a zero's sign may not be
#   may_be_logical, if R's type depends on which branches of ifelse() the rows take
#
# A scope has the `columns`' translations, the `dialect`, the `env` of constants and functions, and `doubts`: the
# conditions under which the SQL would not give R's value. The first pass over the table looks for such rows.

new_scope <- function(columns, dialect, env) {
  list2env(list(columns = columns, dialect = dialect, env = env, doubts = character()), parent = emptyenv())
}

# `reason` completes "in some rows".
add_doubt <- function(scope, condition, reason) {
  scope$doubts <- c(scope$doubts, stats::setNames(condition, rep(reason, length(condition))))
}

untranslatable <- function(...) fail("translation", ...)

translate <- function(expression, scope) {
  if (!any(free_names(expression)$values %in% names(scope$columns))) {
    return(translate_constant(eval(expression, scope$env), scope$dialect))
  }
  if (is.name(expression)) {
    return(scope$columns[[as.character(expression)]])
  }
  name <- function_name(expression)
  if (!name %in% names(sql_functions) || !calls_r_function(expression, scope$env)) {
    untranslatable(quoted(deparse1(expression[[1L]])), " is not one of the functions that ?suff_stats lists")
  }
  operands <- lapply(as.list(expression)[-1L], translate, scope)
  several <- lengths(pluck(operands, "sql")) != 1L
  if (!name %in% c("(", "I") && any(if (name == "%in%") several[1L] else several)) {
    untranslatable(quoted(name), " is given several values where a row has one")
  }
  is_matched <- tryCatch(
    is.call(match.call(sql_functions[[name]], as.call(c(name, scope = NA, as.list(expression)[-1L])))),
    error = function(e) FALSE
  )
  if (!is_matched) {
    untranslatable(quoted(name), " is not translated with these arguments")
  }
  result <- do.call(sql_functions[[name]], c(list(scope = scope), operands))
  result$value <- NULL
  result
}

# Whether a call is to R's own function of its name. Packages mask some with generics that leave plain vectors alone.
calls_r_function <- function(call, env) {
  name <- function_name(call)
  called <- if (is.name(call[[1L]])) get0(name, env, mode = "function") else eval(call[[1L]], env)
  identical(called, get0(name, asNamespace("stats"), mode = "function")) ||
    inherits(called, "standardGeneric") ||
    (is.function(called) && identical(environmentName(environment(called)), "bit64"))
}

translate_constant <- function(value, dialect) {
  if (inherits(value, "POSIXlt")) {
    value <- as.POSIXct(value)
  }
  type <- if (is.null(value)) "missing" else if (!inherits(value, "integer64")) value_type(value)
  if (is.null(type)) {
    untranslatable("it uses a value of class ", quoted(class(value)[1L]))
  }
  sql <- switch(
    type,
    missing = rep("NULL", length(value)),
    flag = ifelse(is.na(value), "NULL", ifelse(value, "(1 = 1)", "(1 = 0)")),
    factor = ,
    text = replace(rep("NULL", length(value)), !is.na(value), dialect$string(as.character(value[!is.na(value)]))),
    sql_number(value, dialect)
  )
  list(
    sql = c(sql, use.names = FALSE), type = type, units = if (type == "duration") units(value), value = value,
    nan = if (is.double(value) && any(is.nan(value))) "1 = 1"
  )
}

is_constant <- function(x) !is.null(x[["value"]])

refuse_type <- function(x, wanted) {
  described <- c(
    number = "a number", flag = "a logical", text = "text", factor = "a factor", date = "a date", time = "a time",
    duration = "a duration", missing = "NA", digits = "a factor or text"
  )
  untranslatable("it uses ", described[[x$type]], " as ", described[[wanted]])
}

# The SQL of an operand that R would take as a number.
as_sql_number <- function(x, dialect) {
  switch(
    x$type,
    number = x$sql,
    flag = sql_cast(sprintf("CAST(%s AS INTEGER)", x$sql), dialect),
    missing = rep(sql_number(NA, dialect), length(x$sql)),
    refuse_type(x, "number")
  )
}

as_sql_flag <- function(x, dialect) {
  if (x$type == "flag") x$sql else sprintf("(%s <> 0)", as_sql_number(x, dialect))
}

is_temporal <- function(x) x$type %in% c("date", "time", "duration")

is_textual <- function(x) x$type %in% c("text", "factor")

# A date, time or duration as the number that R holds.
unclassed <- function(x) {
  if (identical(x$units, "auto")) {
    untranslatable(
      "R chooses the units of a difference of times by looking at all the rows; give them, as in ",
      "difftime(end, start, units = \"days\")"
    )
  }
  if (is_temporal(x)) utils::modifyList(x, list(type = "number", units = NULL)) else x
}

# Fills a template with numbers. `makes_nan` says whether numbers can give NaN.
sql_apply <- function(scope, template, operands, makes_nan = FALSE, marks = NULL) {
  numbers <- vapply(operands, as_sql_number, "", scope$dialect, USE.NAMES = FALSE)
  sql <- do.call(sprintf, as.list(c(template, numbers)))
  own_nan <- if (makes_nan) sql_all(c(paste(numbers, "IS NOT NULL"), paste(sql, "IS NULL")))
  list(
    sql = sql, type = "number", marks = unique(c(marks, unlist(pluck(operands, "marks")))),
    nan = c(unlist(pluck(operands, "nan")), own_nan)
  )
}

new_flag <- function(...) list(sql = paste0("(", ..., ")"), type = "flag")

# Where R tells NaN from NA, and SQL cannot.
doubt_nan <- function(scope, x) {
  if (length(x$nan)) {
    add_doubt(scope, paste(x$sql, "IS NULL AND", sql_any(x$nan)), "a value is NaN, which R tells from NA here")
  }
}
