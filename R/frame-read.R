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
# It also gives the numbers of the rows that it `kept` (NULL for all) and of those `lacking` a value, which include any
# that are given because another response lacks one there.
read_frame <- function(
  model, columns, rows, subset = NULL, na_action = "na.omit", cores = 1L, available = names(columns), known = list(),
  lacking = NULL
) {
  variables <- model$variables
  visible <- c(columns, sapply(setdiff(available, names(columns)), function(name) NULL))
  values <- Map(
    function(variable, key) known[[key]]$value %||% evaluate_variable(variable, visible, model$env, rows),
    variables,
    names(variables)
  )
  refuse_survival_objects(variables, values)
  is_computed <- !vapply(variables, function(variable) is.name(variable$expression), TRUE)
  for (key in names(variables)[is_computed]) {
    variable <- variables[[key]]
    own <- columns[variable$columns]
    variables[[key]]$frozen <- known[[key]]$frozen %||%
      with_difference_units(freeze(variable$expression, values[[key]], data_mask(own), model$env), own, model$env)
  }
  chosen <- if (!is.null(subset)) chosen_rows(subset, rows)
  left_out <- outside_subset(model, values)
  if (any(left_out)) {
    refuse_pooling_responses(model)
    chosen <- chosen %||% seq_len(rows)
    chosen <- chosen[!left_out[chosen]]
  }
  if (!is.null(chosen)) {
    values <- lapply(values, take_subset, chosen)
  }
  total <- length(chosen %||% seq_len(rows))
  usable <- usable_rows(model, values, total, na_action, cores, chosen, lacking)
  if (!is.null(usable$positions)) {
    values <- lapply(values, take_subset, usable$positions)
  }
  kept <- if (is.null(usable$positions)) chosen else (chosen %||% seq_len(rows))[usable$positions]
  count <- length(kept %||% seq_len(rows))
  lost <- c("subset", "na.action", "weights")[
    c(total != rows || anyDuplicated(chosen), usable$missing > 0L, usable$weightless > 0L)
  ]
  result <- c(usable, list(total = total, count = count, lost = lost, kept = kept))
  if (!count) {
    return(result)
  }
  encoded <- Map(encode_variable, variables, with_stand_ins(model, values, kept), response_kind(model))
  frame <- as_frame(pluck(encoded, "value"), count)
  check_values(model, frame, kept)
  c(
    result,
    list(
      variables = pluck(encoded, "variable"),
      frame = frame,
      computed = values[is_computed],
      is_missing = if (takes_missing(model)) c(is.na(values[[1L]])),
      has_logical_response = is.logical(values[[1L]]),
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

# The rows that subset() in the formula leaves out.
outside_subset <- function(model, values) {
  key <- additions_of(model)$subset
  inside <- if (!is.null(key)) values[[key]]
  is_condition <- is.logical(inside) || (is.numeric(inside) && all(inside %in% c(0, 1, NA)))
  if (!is.null(inside) && (NCOL(inside) > 1L || !is_condition)) {
    fail("data", quoted(model$variables[[key]]$label), " must be TRUE or FALSE in subset().")
  }
  !is.na(inside) & inside == 0
}

# brms computes the left side from the subset alone, and the right side from all rows.
refuse_pooling_responses <- function(model) {
  additions <- additions_of(model)
  for (variable in model$variables[c(response_keys(model), unlist(additions[names(additions) != "subset"]))]) {
    if (reads_all_rows(variable$expression, variable$columns)) {
      fail(
        "unsupported", "The term ", quoted(variable$label), " depends on all the rows, which is not supported beside ",
        "subset(). Make it a column of the data."
      )
    }
  }
}

refuse_survival_objects <- function(variables, values) {
  for (variable in variables[vapply(values, inherits, TRUE, "Surv")]) {
    fail(
      "unsupported", "The survival object ", quoted(variable$label), " is not supported. Write the response as ",
      "time | cens(is_censored), with a family such as weibull()."
    )
  }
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
usable_rows <- function(model, values, rows, na_action, cores, chosen, lacking = NULL) {
  scanned <- !vapply(values, function(x) is.character(x) || inherits(x, "integer64"), TRUE)
  suspect <- !scanned & vapply(values, function(x) !is.numeric(x) || is.object(x), TRUE)
  suspect[suspect] <- vapply(values[suspect], anyNA, TRUE)
  suspect[scanned] <- core("first_unusable", list(vectors = values[scanned]), if (rows > 1e4) cores else 1L) > 0
  suspect[names(values) %in% only_for(model, "y2")] <- FALSE
  gaps <- lapply(values[suspect], is.na)
  labels <- pluck_strings(model$variables[suspect], "label")
  blank <- labels[vapply(gaps, all, TRUE)]
  # With several responses a row counts for those that it has.
  partial <- names(gaps) %in% response_keys(model) & has_several_responses(model, values)
  is_kept <- names(gaps) %in% keys_with_gaps(model)
  dropped <- Reduce(`|`, lapply(gaps[!partial & !is_kept], by_row), FALSE)
  if (any(partial) && all(response_keys(model) %in% names(gaps))) {
    dropped <- dropped | !by_row(!do.call(cbind, gaps[partial]))
  }
  incomplete <- labels[!is_kept & vapply(gaps, function(gap) any(gap & dropped), TRUE)]
  if (any(dropped) && na_action %in% c("na.fail", "na.pass")) {
    fail("data", quoted(incomplete), " has missing values, which `na.action = ", na_action, "` does not drop.")
  }
  if (length(lacking)) {
    dropped <- dropped | (chosen %||% seq_len(rows)) %in% lacking
  }
  # In a series, a row without weight is still the next one's lag.
  weights <- if (is.null(series_of(model))) values[additions_of(model)$weights]
  weightless <- Reduce(`|`, lapply(weights, is_weightless), FALSE) & !dropped
  for (key in setdiff(names(gaps)[vapply(values[suspect], is.double, TRUE)], only_for(model, c("y2", "lb", "ub")))) {
    infinite <- by_row(is.infinite(values[[key]])) & !dropped & !weightless
    refuse_rows(infinite, model$variables[[key]]$label, "finite numbers", values[[key]], chosen)
  }
  list(
    positions = if (any(dropped) || any(weightless)) which(!(dropped | weightless)),
    missing = sum(dropped),
    lacking = if (any(dropped)) (chosen %||% seq_len(rows))[dropped],
    incomplete = incomplete,
    blank = blank,
    weightless = sum(weightless)
  )
}

# The keys that serve these additions and nothing else. A bound may be infinite, and the end of an interval missing.
only_for <- function(model, names) {
  additions <- additions_of(model)
  own <- names(additions) %in% names
  if (any(own)) setdiff(unlist(additions[own]), c(unlist(additions[!own]), offsets_of(predictors_of(model))))
}

has_several_responses <- function(model, values) {
  family_of(model)$name == "gaussian" && sum(vapply(values[response_keys(model)], NCOL, 1L)) > 1L
}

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
