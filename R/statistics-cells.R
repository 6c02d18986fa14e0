# The statistics of the other families: one row for each distinct combination of predictors.
#
# list(cells, sums, tabled). `cells` has the predictors' values. `sums` has the family's sums, the number of rows and
# their weight. `tabled` is list(value, count), the weighted table of positive counts, for a family that needs it.

offset_key <- "?offset"

cell_keys <- function(model) {
  keyed <- isTRUE(record_of(model)$keyed_offset) && length(model$mean$offsets)
  unique(c(term_keys(c(model$mean$terms, effect_terms(model))), group_keys(model), if (keyed) offset_key))
}

collapse_cells <- function(keys, sums) {
  index <- index_cells(keys, nrow(keys))
  count <- length(index$first)
  long <- lengths(sums) == nrow(keys)
  totals <- matrix(0, count, length(sums), dimnames = list(NULL, names(sums)))
  totals[, long] <- sum_cells(sums[long], index$cell, count)
  if (!all(long)) {
    totals[, !long] <- outer(tabulate(index$cell, count), unlist(sums[!long]))
  }
  list(cells = if (count == nrow(keys)) keys else subset_frame(keys, index$first), sums = totals)
}

collapse_table <- function(value, count) {
  table <- collapse_cells(as_frame(list(value = value)), list(count = count))
  positive <- table$cells$value > 0
  list(value = as.double(table$cells$value[positive]), count = table$sums[positive, 1L])
}

frame_cells <- function(model, frame) {
  record <- record_of(model)
  observed <- observations(model, frame)
  values <- list(y = observed$y[[1L]], trials = observed$trials, offset = observed$offset)
  weigh <- function(x) if (is.null(observed$weights)) x else x * observed$weights
  sums <- c(
    lapply(record$sums, function(expression) weigh(eval(expression, values, baseenv()))),
    list(rows = 1, weight = weigh(1))
  )
  keys <- cell_keys(model)
  if (offset_key %in% keys) {
    frame[[offset_key]] <- observed$offset
  }
  cells <- collapse_cells(frame[keys], sums)
  if (identical(record$tabled, "counts")) {
    cells$tabled <- collapse_table(values$y, weigh(1))
  }
  cells
}

# What the model is built from. `x` has the cells' cross-products, as the Gaussian families' has.
arrange_cells <- function(model, cells, blueprint, cores) {
  frame <- cells$cells
  sums <- cells$sums
  if (!all(is.finite(sums)) || (!isTRUE(record_of(model)$binary) && any(sums[, "size"] == 0))) {
    fail("data", "The offset is too large to exponentiate. It must be on the log scale, as in offset(log(exposure)).")
  }
  columns <- core_columns(c(list(intercept_column), blueprint$mean$columns), blueprint$variables, frame)
  rows <- reduce_rows(columns, 1L, frame[0L], character(), sums[, "rows"], cores = cores)$rows
  x <- rows[, -1L, drop = FALSE]
  # Cells without trials count towards the centring but identify nothing.
  informative <- sums[, "size"] > 0
  if (!all(informative)) {
    rows <- reduce_rows(columns, 1L, frame[0L], character(), sums[, "rows"] * informative, cores = cores)$rows
  }
  if (!nrow(rows)) {
    fail("data", "Every row has zero trials, so there is nothing to fit.")
  }
  tabled <- switch(
    record_of(model)$tabled %||% "none",
    counts = cells$tabled,
    log_ratio = list(
      value = min(
        0,
        sum(sums[, "logs"] - sums[, "size"] * log(sums[, "total"] / sums[, "size"])) / sum(sums[, "size"])
      ),
      count = sum(sums[, "size"])
    )
  )
  effects <- function(grouping) {
    list(z = design_matrix(grouping$columns, blueprint$variables, frame), level = row_levels(grouping, frame))
  }
  list(
    observations = sum(sums[, "rows"]), ones = rows[, 1L], x = rows[, -1L, drop = FALSE],
    means = x[1L, ] / sqrt(sum(sums[, "rows"])), cells = frame, sums = sums, tabled = tabled,
    factors = lapply(blueprint$factors, effects)
  )
}
