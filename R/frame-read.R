# From a data frame to a model frame: the model's variables, evaluated, checked and encoded, on the rows that count.

check_data <- function(data, name = "data") {
  if (is.matrix(data) && !is.null(colnames(data))) {
    data <- as.data.frame(data)
  }
  if (is.environment(data)) {
    data <- as.list(data)
  }
  if (!is.list(data) || (length(data) && is.null(names(data)))) {
    fail("data", "`", name, "` must be a data frame, not an object of class ", quoted(class(data)[1L]), ".")
  }
  data
}

count_rows <- function(model, data) {
  if (is.data.frame(data)) {
    return(nrow(data))
  }
  response <- model$variables[[1L]]
  NROW(tryCatch(eval(response$expression, data, response$env), error = function(e) NULL))
}

# The columns that a bound model reads. They are shared with `data`, not copied, unless it can change in place.
model_columns <- function(model, data, outside = list()) {
  needed <- setdiff(needed_columns(model$variables), names(outside))
  absent <- setdiff(needed, names(data))
  if (length(absent)) {
    fail("data", "There is no column ", quoted(absent), " in the data.", suggestion(absent[1L], names(data)))
  }
  repeated <- intersect(needed, names(data)[duplicated(names(data))])
  if (length(repeated)) {
    fail("data", "The data have more than one column named ", quoted(repeated), ". Rename all but one.")
  }
  if ("Intercept" %in% names(data) && !isTRUE(all(data[["Intercept"]] == 1)) && reserves_intercept(model)) {
    refuse_intercept_column()
  }
  columns <- .subset(data, needed)
  if (inherits(data, "data.table")) {
    columns <- lapply(columns, function(x) take_rows(x, seq_len(NROW(x))))
  }
  c(columns, outside)
}

# Returns list(variables, frame, columns, computed, positions, total, missing, incomplete, weightless, lost).
# `positions` places the frame's rows among the `total` that `subset` chose, and is NULL if all are there. `lost` names
# the arguments that left rows out. `known` has the `value` and `frozen` form of variables that are computed already.
read_frame <- function(
  model, columns, rows, subset = NULL, na_action = "na.omit", cores = 1L, available = names(columns), known = list()
) {
  variables <- model$variables
  visible <- c(columns, sapply(setdiff(available, names(columns)), function(name) NULL))
  values <- Map(
    function(variable, key) known[[key]]$value %||% evaluate_variable(variable, visible, model$env, rows),
    variables,
    names(variables)
  )
  is_computed <- !vapply(variables, function(variable) is.name(variable$expression), TRUE)
  for (key in names(variables)[is_computed]) {
    variable <- variables[[key]]
    own <- columns[variable$columns]
    variables[[key]]$frozen <- known[[key]]$frozen %||%
      with_difference_units(freeze(variable$expression, values[[key]], data_mask(own), model$env), own, model$env)
  }
  chosen <- if (!is.null(subset)) chosen_rows(subset, rows)
  if (!is.null(chosen)) {
    values <- lapply(values, take_subset, chosen)
  }
  total <- length(chosen %||% seq_len(rows))
  usable <- usable_rows(model, values, total, na_action, cores, chosen)
  if (!is.null(usable$positions)) {
    values <- lapply(values, take_subset, usable$positions)
  }
  kept <- if (is.null(usable$positions)) chosen else (chosen %||% seq_len(rows))[usable$positions]
  count <- length(kept %||% seq_len(rows))
  lost <- c("subset", "na.action", "weights")[
    c(total != rows || anyDuplicated(chosen), usable$missing > 0L, usable$weightless > 0L)
  ]
  result <- c(usable, list(total = total, count = count, lost = lost))
  if (!count) {
    return(result)
  }
  encoded <- Map(encode_variable, variables, values, isTRUE(record_of(model)$binary))
  frame <- as_frame(pluck(encoded, "value"), count)
  check_values(model, frame, kept)
  c(
    result,
    list(
      variables = pluck(encoded, "variable"),
      frame = frame,
      computed = values[is_computed],
      columns = as_frame(if (is.null(kept)) columns else lapply(columns, take_subset, kept), count)
    )
  )
}

# `[` on an integer64 that bit64 has not been loaded for would drop its class.
take_subset <- function(x, rows) {
  if (inherits(x, "integer64")) {
    check_installed("bit64", "to read integer64 columns")
  }
  take_rows(x, rows)
}

chosen_rows <- function(subset, rows) {
  if (is.logical(subset) && length(subset) %in% c(1L, rows)) {
    return(which(rep_len(subset, rows)))
  }
  if (!is.numeric(subset) || anyNA(subset) || any(abs(subset) > rows) || (any(subset < 0) && any(subset > 0))) {
    fail("argument", "`subset` must be a logical with a value for each row, or row numbers.")
  }
  seq_len(rows)[subset]
}

na_action_name <- function(action) {
  known <- c("na.omit", "na.exclude", "na.fail", "na.pass")
  found <- vapply(
    known,
    function(name) identical(action, name) || identical(action, getExportedValue("stats", name)),
    TRUE
  )
  if (!any(found) && !is.null(action)) {
    fail("argument", "`na.action` must be one of ", quoted(known), ".")
  }
  c(known[found], "na.pass")[1L]
}

by_row <- function(flags) if (is.matrix(flags)) rowSums(flags) > 0 else flags

# Which rows stay (NULL for all), how many go for missing values and for zero weights, and the variables with gaps.
usable_rows <- function(model, values, rows, na_action, cores, chosen) {
  scanned <- !vapply(values, function(x) is.character(x) || inherits(x, "integer64"), TRUE)
  suspect <- !scanned & vapply(values, function(x) !is.numeric(x) || is.object(x), TRUE)
  suspect[suspect] <- vapply(values[suspect], anyNA, TRUE)
  suspect[scanned] <- core("first_unusable", list(vectors = values[scanned]), if (rows > 1e4) cores else 1L) > 0
  gaps <- lapply(values[suspect], is.na)
  labels <- pluck_strings(model$variables[suspect], "label")
  blank <- labels[vapply(gaps, all, TRUE)]
  # With several responses a row counts for those that it has.
  partial <- names(gaps) %in% model$responses & has_several_responses(model, values)
  dropped <- Reduce(`|`, lapply(gaps[!partial], by_row), FALSE)
  if (any(partial) && all(model$responses %in% names(gaps))) {
    dropped <- dropped | !by_row(!do.call(cbind, gaps[partial]))
  }
  incomplete <- labels[vapply(gaps, function(gap) any(gap & dropped), TRUE)]
  if (any(dropped) && na_action %in% c("na.fail", "na.pass")) {
    fail("data", quoted(incomplete), " has missing values, which `na.action = ", na_action, "` does not drop.")
  }
  weightless <- Reduce(`|`, lapply(values[model$weights], is_weightless), FALSE) &
    !dropped
  for (key in names(gaps)[vapply(values[suspect], is.double, TRUE)]) {
    infinite <- by_row(is.infinite(values[[key]])) & !dropped & !weightless
    refuse_rows(infinite, model$variables[[key]]$label, "finite numbers", values[[key]], chosen)
  }
  list(
    positions = if (any(dropped) || any(weightless)) which(!(dropped | weightless)),
    missing = sum(dropped),
    incomplete = incomplete,
    blank = blank,
    weightless = sum(weightless)
  )
}

has_several_responses <- function(model, values) {
  model$family$family == "gaussian" && sum(vapply(values[model$responses], NCOL, 1L)) > 1L
}

refuse_rows <- function(bad, label, wanted, values, numbers) {
  if (any(bad, na.rm = TRUE)) {
    row <- which(bad)[1L]
    fail(
      "data", quoted(label), " must hold ", wanted, ", but row ", (numbers %||% seq_along(bad))[row], " has ",
      toString(format(take_rows(unclass(values), row), digits = 15L)), ". Correct or remove such rows."
    )
  }
}

check_values <- function(model, frame, numbers) {
  # A frame for prediction has only some of the variables.
  check <- function(key, bad, wanted) {
    if (key %in% names(frame)) refuse_rows(by_row(bad), model$variables[[key]]$label, wanted, frame[[key]], numbers)
  }
  for (key in model$weights) {
    check(key, frame[[key]] < 0, "weights that are not negative")
  }
  for (key in model$se) {
    check(key, if (model$se_sigma) frame[[key]] < 0 else frame[[key]] <= 0, "positive standard errors")
  }
  for (key in model$trials) {
    check(key, not_counts(frame[[key]]), "whole numbers of trials")
  }
  record <- record_of(model)
  for (key in if (!is.null(record$outside)) intersect(model$responses, names(frame))) {
    paired <- has_failures(model, frame)
    trials <- if (paired) {
      Inf
    } else if (is.null(model$trials)) {
      1
    } else {
      frame[[model$trials]]
    }
    hint <- if (model$family$family == "binomial" && !paired && is.null(model$trials)) " (1, unless trials() gives it)"
    check(
      key,
      record$outside(frame[[key]], trials),
      paste0(record$support, hint, " for the ", model$family$family, " family")
    )
  }
}

# Whether the response is cbind(successes, failures).
has_failures <- function(model, frame) {
  model$family$family == "binomial" && is.null(model$trials) && sum(vapply(frame[model$responses], NCOL, 1L)) == 2L
}

response_columns <- function(model, frame) {
  columns <- function(x) if (is.matrix(x)) lapply(seq_len(ncol(x)), function(j) x[, j]) else list(x)
  unlist(lapply(unname(unclass(frame)[model$responses]), columns), recursive = FALSE)
}

# What the family's expressions need from the rows. `y` is a list with a vector for each response.
observations <- function(model, frame) {
  y <- response_columns(model, frame)
  trials <- if (!is.null(model$trials)) frame[[model$trials]] else 1
  if (has_failures(model, frame)) {
    trials <- as.double(y[[1L]]) + y[[2L]]
    y <- y[1L]
  }
  list(y = y, trials = trials, offset = total_offset(model$mean, frame), weights = total_weights(model, frame))
}

total_offset <- function(part, frame) Reduce(`+`, lapply(frame[part$offsets], as.double)) %||% 0

total_weights <- function(model, frame) if (length(model$weights)) as.double(frame[[model$weights]])

report_dropped <- function(read, may_be_empty = FALSE) {
  if (length(read$blank) && read$total && !may_be_empty) {
    fail("data", quoted(read$blank), " has only missing values. Remove it from the formula.")
  }
  if (!read$count && !may_be_empty) {
    reason <- if (read$missing) paste0(": every row has a missing value in ", quoted(read$incomplete))
    if (read$weightless) {
      reason <- ": every row has a weight of zero or a missing value"
    }
    fail("data", "The data have no rows to fit", reason %||% ": they are empty, or `subset` chose none", ".")
  }
  if (read$missing) {
    inform(
      "dropped", "Dropped ", counted(read$missing, "row"), " with missing values in ", quoted(read$incomplete), "."
    )
  }
  if (read$weightless) inform("dropped", "Dropped ", counted(read$weightless, "row"), " with a weight of zero.")
}

is_weightless <- function(w) (is.numeric(w) | is.logical(w)) & !is.na(w) & w == 0
