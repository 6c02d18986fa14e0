# Cells: the statistics of any model. Rows that share their predictors, and their response unless the family has sums,
# collapse into one.
#
# list(cells, sums, tabled). `cells` has the values that they share. `sums` has any of the family's sums, the number of
# rows and their weight. `tabled` is list(value, count), the weighted table of positive counts, if the sums need it.

offset_key <- "?offset"

cell_keys <- function(model) {
  predictors <- predictors_of(model)
  additions <- additions_of(model)
  unique(c(
    term_keys(c(terms_of(predictors), effect_terms(model))), group_keys(model),
    if (length(predictors$mu$offsets) && !model$layout$folds_offset) offset_key,
    offsets_of(predictors[-1L]), additions$se,
    if (!model$layout$is_summed) c(response_keys(model), additions$trials, additions$rate, range_keys(model))
  ))
}

# Expressions in `y`, `trials` and `offset`. A row's own squares about its mean are zero.
cell_sums <- function(model) {
  about <- about_family(model)
  if (model$layout$is_summed) if (is.list(about$sums)) about$sums else list(size = 1, total = about$normal, squares = 0)
}

# Whether so few rows repeat that finding them would cost more than it saves. Were half of them repeats, this many would
# have about 32 pairs among them.
hardly_repeat <- function(keys) {
  if (nrow(keys) < least_local_cells || !length(keys)) {
    return(FALSE)
  }
  rows <- with_seed(1L, sample.int(nrow(keys), 8 * sqrt(nrow(keys)), useHash = TRUE))
  length(index_cells(subset_frame(keys, rows), length(rows))$first) == length(rows)
}

# Each row as a cell of its own.
single_cells <- function(keys, sums) {
  sums$rows <- rep.int(1, nrow(keys))
  list(cells = keys, sums = do.call(cbind, sums))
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
  if ("squares" %in% names(sums) && count < nrow(keys)) {
    gaps <- sums$total / sums$size - (totals[, "total"] / totals[, "size"])[index$cell]
    totals[, "squares"] <- totals[, "squares"] + sum_cells(list(sums$size * gaps^2), index$cell, count)
  }
  list(cells = if (count == nrow(keys)) keys else subset_frame(keys, index$first), sums = totals)
}

# The same for cells that have been collapsed before.
recollapse_cells <- function(keys, sums) collapse_cells(keys, lapply(asplit(sums, 2L), c))

collapse_table <- function(value, count) {
  table <- collapse_cells(as_frame(list(value = value)), list(count = count))
  positive <- table$cells$value > 0
  list(value = as.double(table$cells$value[positive]), count = table$sums[positive, 1L])
}

needs_table <- function(model) model$layout$is_summed && about_family(model)$is_tabled

# Cells that will never be merged need not be distinct.
frame_cells <- function(model, frame, is_final = FALSE) {
  observed <- observations(model, frame)
  offset <- total_offset(predictors_of(model)$mu, frame)
  rate <- addition_values(model, frame, "rate")
  exposure <- Reduce(`+`, compact(list(if (model$layout$folds_offset) offset, if (!is.null(rate)) log(rate)))) %||% 0
  values <- list(y = observed$y[[1L]], trials = observed$trials, offset = exposure)
  weigh <- function(x) if (is.null(observed$weights)) x else x * observed$weights
  sums <- c(
    lapply(cell_sums(model), function(expression) weigh(eval(expression, values, baseenv()))),
    list(rows = 1, weight = weigh(1))
  )
  keys <- cell_keys(model)
  if (offset_key %in% keys) {
    frame[[offset_key]] <- offset
  }
  cells <- (if (is_final && hardly_repeat(frame[keys])) single_cells else collapse_cells)(frame[keys], sums)
  if (needs_table(model)) {
    cells$tabled <- collapse_table(values$y, weigh(1))
  }
  cells
}

# What the core's likelihood reads.
observed_cells <- function(model, cells) {
  sums <- cells$sums
  if (!model$layout$is_summed) {
    return(replace(core_observations(model, cells$cells), "weights", list(sums[, "weight"])))
  }
  if (!is.finite(sum(sums)) || (model$layout$folds_offset && min(sums[, "size"]) == 0)) {
    fail("data", "The offset is too large to exponentiate. It must be on the log scale, as in offset(log(exposure)).")
  }
  list(
    se = addition_values(model, cells$cells, "se"), sums = sums[, names(cell_sums(model)), drop = FALSE],
    table = if (!is.null(cells$tabled)) cbind(cells$tabled$value, cells$tabled$count)
  )
}

# A predictor's offset in each cell, or NULL.
cell_offsets <- function(model, name, cells) {
  part <- predictors_of(model)[[name]]
  if (name == "mu") cells[[offset_key]] else if (length(part$offsets)) total_offset(part, cells)
}

# What the model is built from. `x` has the cross-products of the cells' predictors, as that of moments has.
arrange_cells <- function(model, cells, blueprint, cores) {
  frame <- cells$cells
  sums <- cells$sums
  counts <- if (sum(sums[, "rows"]) > nrow(frame)) sums[, "rows"]
  total <- sum(counts %||% as.double(nrow(frame)))
  observed <- observed_cells(model, cells)
  size <- if (model$layout$is_summed) sums[, "size"] else observed$trials
  rows <- plain_rows(blueprint$designs$mu, blueprint$variables, frame, counts, cores)
  means <- rows[1L, -1L] / sqrt(total)
  # Cells without trials count towards the centring but identify nothing.
  if (min(size) <= 0) {
    rows <- plain_rows(blueprint$designs$mu, blueprint$variables, frame, (counts %||% 1) * (size > 0), cores)
  }
  if (!nrow(rows)) {
    fail("data", "Every row has zero trials, so there is nothing to fit.")
  }
  effects <- function(grouping) {
    list(z = design_matrix(grouping$columns, blueprint$variables, frame), level = row_levels(grouping, frame))
  }
  list(
    observations = total, ones = rows[, 1L], x = rows[, -1L, drop = FALSE], means = means, cells = frame,
    sums = sums, observed = observed, groupings = lapply(blueprint$groupings, effects)
  )
}

# A few rows with the cross-products of the constant and a design's columns, where each row of `frame` counts so often.
plain_rows <- function(design, variables, frame, counts = NULL, cores = 1L) {
  columns <- core_columns(c(list(intercept_column), design$columns), variables, frame)
  reduce_rows(columns, 1L, frame[0L], character(), counts, cores = cores)$rows
}
