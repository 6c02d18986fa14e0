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
