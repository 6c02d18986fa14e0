# Dates, times and durations become numbers in their own units, so later rows must be put in the units of the first.

time_unit <- function(x) {
  if (inherits(x, "difftime")) units(x) else if (inherits(x, "Date")) "Date" else if (inherits(x, "POSIXt")) "POSIXct"
}

# The unit of each column that has one.
time_units <- function(columns) unlist(lapply(Filter(is.object, columns), time_unit))

in_time_units <- function(columns, units) {
  for (name in intersect(names(units), names(time_units(columns)))) {
    x <- columns[[name]]
    is_duration <- !units[[name]] %in% c("Date", "POSIXct")
    if (is_duration != inherits(x, "difftime")) {
      kind <- if (is_duration) "a duration" else "a date or time"
      fail("data", quoted(name), " must be ", kind, ", as it was before.")
    }
    if (time_unit(x) != units[[name]]) {
      columns[[name]] <- switch(
        units[[name]],
        Date = as.Date(as.POSIXlt(x)),
        POSIXct = as.POSIXct(as.POSIXlt(x)),
        `units<-`(x, units[[name]])
      )
    }
  }
  columns
}

# R gives a difference of times the largest units in which all of them are at least 1, so they depend on the rows.
# Calls `rewrite(call, value)` on each such difference in an expression, which it rewrites as a call to difftime().
map_differences <- function(expression, columns, env, rewrite) {
  if (!is.call(expression) || is_call_to(expression, c("function", "::", "$", "~"))) {
    return(expression)
  }
  value_of <- function(part) tryCatch(suppressWarnings(eval(part, columns, env)), error = function(e) NULL)
  for (i in which(vapply(as.list(expression), is.call, TRUE)[-1L]) + 1L) {
    expression[[i]] <- map_differences(expression[[i]], columns, env, rewrite)
  }
  is_time <- function(part) inherits(value_of(part), "POSIXt")
  if (is_call_to(expression, "-") && length(expression) == 3L && all(vapply(as.list(expression)[-1L], is_time, TRUE))) {
    expression <- as.call(list(quote(base::difftime), expression[[2L]], expression[[3L]]))
  }
  call <- if (function_name(expression) == "difftime") match.call(difftime, expression)
  value <- if (!is.null(call) && identical(value_of(call$units) %||% "auto", "auto")) value_of(call)
  if (inherits(value, "difftime")) rewrite(call, value) else expression
}

# The units that these rows give each difference, or NA for one without values.
difference_units <- function(expression, columns, env) {
  found <- NULL
  if (length(time_units(columns))) {
    map_differences(expression, columns, env, function(call, value) {
      found <<- c(found, if (all(is.na(value))) NA else units(value))
      call
    })
  }
  found
}

# The expression with those units, or the given ones, written in.
with_difference_units <- function(expression, columns, env, units = NULL) {
  if (!length(time_units(columns))) {
    return(expression)
  }
  map_differences(expression, columns, env, function(call, value) {
    call$units <- units %||% base::units(value)
    call
  })
}
