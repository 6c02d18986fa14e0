# Cells: the statistics of any model. Rows that share their predictors, and their response unless the family has sums,
# collapse into one.
#
# list(cells, sums, tabled). `cells` has the values that they share. `sums` has any of the family's sums, the number of
# rows and their weight. `tabled` is list(value, count), the weighted table of positive counts, if the sums need it.

offset_key <- "?offset"

row_key <- "?row"

cell_keys <- function(model) {
  predictors <- predictors_of(model)
  additions <- additions_of(model)
  unique(c(
    term_keys(c(terms_of(predictors), effect_terms(model))), group_keys(model),
    if (length(predictors$mu$offsets) && !model$layout$folds_offset) offset_key,
    offsets_of(predictors[-1L]), additions$se, threshold_keys(model), series_keys(model),
    if (length(row_terms_of(model)) || isTRUE(model[["is_tied"]])) row_key,
    if (!model$layout$is_summed) c(response_keys(model), additions$trials, additions$rate, range_keys(model))
  ))
}

# Expressions in `y`, `trials` and `offset`, and with atoms in what atom_values() names. A row's own squares about its
# mean are zero, but a database takes them about a `centre`.
cell_sums <- function(model, centre = NULL) {
  about <- about_family(model)
  if (!model$layout$is_summed) {
    return(NULL)
  }
  sums <- about$sums
  if (!is.list(sums)) {
    total <- if (about$is_log_scale) quote(log(y)) else quote(y)
    total <- if (is.null(centre)) total else bquote((.(total) - .(centre)))
    sums <- list(size = 1, total = total, squares = if (is.null(centre)) 0 else call("*", total, total))
  }
  atoms <- setdiff(names(atom_values(model)), c("y", "inside"))
  if (length(atoms)) c(lapply(sums, function(sum) call("*", quote(inside), sum)), sapply(atoms, as.name)) else sums
}

# Whether a row is at each atom or `inside` them all, and a `y` that is inside even if the row is not.
atom_values <- function(model) {
  if (identical(about_family(model)$atoms, "zeros and ones")) {
    expression(
      y = y + (y == 0) / 2 - (y == 1) / 2, inside = as.numeric(y > 0 & y < 1), zeros = as.numeric(y == 0),
      ones = as.numeric(y == 1)
    )
  } else if (!is.null(about_family(model)$atoms)) {
    expression(y = y + (y == 0) / 2, inside = as.numeric(y > 0), zeros = as.numeric(y == 0))
  }
}

# What `evaluate(expression, y)` gives for each of the `sums`, and for each of the columns of any categories.
by_response <- function(sums, y, evaluate) {
  if (length(y) == 1L) {
    return(lapply(sums, evaluate, y[[1L]]))
  }
  stats::setNames(lapply(y, evaluate, expression = sums[[1L]]), paste0(names(sums), seq_along(y)))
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
    gaps[sums$size == 0] <- 0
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
  weigh <- function(x) if (is.null(observed$weights)) x else x * observed$weights
  atoms <- lapply(atom_values(model), eval, list(y = observed$y[[1L]]), baseenv())
  evaluate <- function(expression, y) {
    weigh(eval(expression, c(atoms, list(y = y, trials = observed$trials, offset = exposure)), baseenv()))
  }
  sums <- c(by_response(cell_sums(model), observed$y, evaluate), list(rows = 1, weight = weigh(1)))
  keys <- cell_keys(model)
  if (offset_key %in% keys) {
    frame[[offset_key]] <- offset
  }
  if (row_key %in% keys) {
    frame[[row_key]] <- seq_len(nrow(frame))
  }
  cells <- (if (is_final && hardly_repeat(frame[keys])) single_cells else collapse_cells)(frame[keys], sums)
  if (needs_table(model)) {
    cells$tabled <- collapse_table(observed$y[[1L]], weigh(1))
  }
  cells
}

# What the core's likelihood reads.
observed_cells <- function(model, cells) {
  sums <- cells$sums
  if (!model$layout$is_summed) {
    return(replace(core_observations(model, cells$cells), "weights", list(sums[, "weight"])))
  }
  if (has_category_columns(model)) {
    means <- unname(sums[, seq_len(ncol(sums) - 2L), drop = FALSE]) / sums[, "weight"]
    trials <- if (takes_addition(model, "trials")) rowSums(means)
    return(list(by_category = means, weights = sums[, "weight"], trials = trials))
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
  part <- predictors_of(model)[-1L][[name]]
  if (is.null(part)) cells[[offset_key]] else if (length(part$offsets)) total_offset(part, cells)
}

# For each cell, the weight of the rows that say something of `mu`; for a binomial, their trials.
informed_weights <- function(model, sums, observed) {
  if ("size" %in% colnames(sums)) {
    is_inflated <- identical(about_family(model)$atoms, "extra zeros")
    return(sums[, if (is_inflated) "weight" else "size"])
  }
  at_hurdle <- identical(about_family(model)$atoms, "all zeros") & observed[["y"]] %in% 0 & (observed$cens %||% 0) <= 0
  sums[, "weight"] * (observed$trials %||% 1) * if (any(at_hurdle)) !at_hurdle else 1
}

# What the model is built from. `x` has the cross-products of the first design, as that of moments has.
arrange_cells <- function(model, cells, blueprint, cores) {
  frame <- cells$cells
  sums <- cells$sums
  counts <- if (sum(sums[, "rows"]) > nrow(frame)) sums[, "rows"]
  total <- sum(counts %||% as.double(nrow(frame)))
  observed <- with_category_counts(observed_cells(model, cells), list(model = model, blueprint = blueprint), frame)
  size <- informed_weights(model, sums, observed)
  rows <- plain_rows(blueprint$designs[[1L]], blueprint$variables, frame, counts, cores)
  means <- rows[1L, -1L] / sqrt(total)
  # Cells without trials, or with only a hurdle's zeros, count towards the centring but identify nothing.
  if (min(size) <= 0) {
    rows <- plain_rows(blueprint$designs[[1L]], blueprint$variables, frame, (counts %||% 1) * (size > 0), cores)
  }
  if (!nrow(rows)) {
    at_end <- paste("a", quoted(response_text(model)), "at an end of its range")
    cause <- if (takes_addition(model, "trials")) "zero trials" else at_end
    fail("data", "Every row has ", cause, ", so there is nothing to fit.")
  }
  effects <- function(grouping) {
    levels <- as.matrix(row_levels(grouping, frame))
    z <- member_matrices(grouping, blueprint$variables, frame)
    members <- lapply(seq_along(z), function(member) list(z = z[[member]], level = levels[, member]))
    c(members[[1L]], if (length(members) > 1L) list(further = members[-1L]))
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
