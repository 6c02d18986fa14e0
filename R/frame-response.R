# What the rows say of the response, as families and the core read it.

# Whether the response is cbind(successes, failures).
has_failures <- function(model, frame) {
  may_be_paired(model) && sum(vapply(frame[intersect(response_keys(model), names(frame))], NCOL, 1L)) == 2L
}

# A category is its number.
response_columns <- function(model, frame) {
  plain <- function(x) if (is.factor(x)) as.integer(x) else x
  columns <- function(x) if (is.matrix(x)) lapply(seq_len(ncol(x)), function(j) x[, j]) else list(plain(x))
  keys <- response_keys(model)[response_keys(model) %in% names(frame)]
  unlist(lapply(unname(.subset(frame, keys)), columns), recursive = FALSE)
}

# What the family's expressions need from the rows. `y` is a list with a vector for each response.
observations <- function(model, frame) {
  y <- response_columns(model, frame)
  trials <- addition_values(model, frame, "trials") %||% 1
  if (has_failures(model, frame)) {
    trials <- as.double(y[[1L]]) + y[[2L]]
    y <- y[1L]
  }
  if (skips_zeros(model)) {
    y[[1L]] <- y[[1L]] + (y[[1L]] == 0)
  }
  list(y = y, trials = trials, weights = total_weights(model, frame))
}

total_offset <- function(part, frame) Reduce(`+`, lapply(.subset(frame, part$offsets), as.double)) %||% 0

total_weights <- function(model, frame) {
  weights <- addition_values(model, frame, "weights")
  if (skips_zeros(model)) (weights %||% 1) * (response_columns(model, frame)[[1L]] > 0) else weights
}

may_be_paired <- function(model) {
  is_binary(model) && takes_addition(model, "trials") && is.null(additions_of(model)$trials)
}

# NULL unless the model has it and the frame does: one for prediction has only some of the variables.
addition_values <- function(model, frame, name) {
  key <- additions_of(model)[[name]]
  if (!is.null(key) && key %in% names(frame)) as.double(frame[[key]])
}

# A value for each row, of whatever the frame has.
core_observations <- function(model, frame) {
  observed <- observations(model, frame)
  names <- c("weights", "se", "rate", "cens", "y2", "lb", "ub")
  values <- c(
    list(y = if (length(observed$y)) observed$y[[1L]], trials = rep_len(observed$trials, nrow(frame))),
    sapply(names, addition_values, model = model, frame = frame, simplify = FALSE)
  )
  if (has_category_columns(model) && length(observed$y)) {
    on_scale <- function(y) as.double(eval(about_family(model)$sums[[1L]], list(y = y), baseenv()))
    values[c("y", "by_category")] <- list(NULL, do.call(cbind, lapply(observed$y, on_scale)))
  }
  compact(values)
}

censoring_kinds <- c(left = -1L, none = 0L, right = 1L, interval = 2L)

# As in brms, a kind may be abbreviated, and TRUE is "right".
censoring_codes <- function(x, label) {
  distinct <- unique(c(if (is.factor(x)) as.character(x) else x))
  codes <- match(if (is.logical(distinct)) distinct + 0L else distinct, censoring_kinds)
  if (is.character(distinct)) {
    codes[is.na(codes)] <- pmatch(distinct, names(censoring_kinds), duplicates.ok = TRUE)[is.na(codes)]
    codes[is.na(codes)] <- match(distinct, c(NA, "FALSE", "TRUE"))[is.na(codes)]
  }
  if (anyNA(codes) || NCOL(x) > 1L) {
    fail(
      "data", quoted(label), " must say how each row is censored in cens(): ", quoted(names(censoring_kinds)),
      "; or -1, 0, 1, 2; or TRUE for right", if (anyNA(codes)) paste0(". It has ", quoted(distinct[is.na(codes)])), "."
    )
  }
  unname(censoring_kinds)[codes[match(x, distinct)]]
}

# The least and greatest response that each row can have, with its bounds and trials.
response_limits <- function(model, observed) {
  support <- about_family(model)$support
  lower <- pmax(observed$lb %||% -Inf, support$lower)
  upper <- pmin(observed$ub %||% Inf, support$upper, if (takes_addition(model, "trials")) observed$trials else Inf)
  if (support$is_whole) list(lower = ceiling(lower), upper = floor(upper)) else list(lower = lower, upper = upper)
}
