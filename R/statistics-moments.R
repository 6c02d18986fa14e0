# The statistics of the Gaussian families ("moments"): a few rows with the same cross-products as the data.
#
# list(rows, cell, class, cells, classes, count, class_rows, sums). The first column of `rows` is the constant.
# A cell is a combination of grouping variables and class; `cell` is 0 for rows that pool over cells. Rows of a class
# share their residual variance and missing responses; `count` is its total weight and `class_rows` its number of rows.
# `sums` are the columns' sums without weights, since brms centres on the plain means.

missing_key <- "?missing"

class_keys <- function(model, several) {
  c(
    term_keys(model$sigma$terms), model$sigma$offsets, if (model$se_sigma) model$se, model$cov_by,
    if (several) missing_key
  )
}

# `columns` are the core's, with the `lead` that group effects multiply first. `keys` has the cells' variables.
# `tallies` are further numbers to add up in each class, each a vector over the rows or 1.
reduce_rows <- function(columns, lead, keys, class_keys, weights = NULL, tallies = list(), cores = 1L) {
  rows <- nrow(keys)
  request <- list(rows = rows, columns = columns, lead = lead, weights = weights)
  cells <- classes <- as_frame(list(), 1L)
  totals <- lapply(tallies, function(x) if (length(x) == rows) sum(as.double(x)) else x * rows)
  if (length(keys)) {
    index <- index_cells(keys, rows)
    cells <- subset_frame(keys, index$first)
    within <- index_cells(cells[class_keys], nrow(cells))
    classes <- subset_frame(cells[class_keys], within$first)
    request[c("cell", "class")] <- list(index$cell, within$cell)
    if (nrow(classes) > 1L) {
      totals[] <- lapply(tallies, function(x) {
        c(sum_cells(list(rep_len(x, rows)), within$cell[index$cell], nrow(classes)))
      })
    }
  }
  reduced <- core("reduce", request, if (rows > 5000L) cores else 1L)
  c(
    list(
      rows = reduced$rows * sqrt(reduced$weight), cell = reduced$cell, class = reduced$class, cells = cells,
      classes = classes
    ),
    totals
  )
}

# Responses on the link scale, for a family that has one.
link_scale <- function(model, y) {
  expression <- record_of(model)$link_scale
  lapply(if (!is.null(expression)) y, function(y) as.double(eval(expression, list(y = y), baseenv())))
}

# Each row's missing responses, as a factor with levels such as "2 5".
missing_pattern <- function(y) {
  gaps <- lapply(y, function(y) if (anyNA(y)) is.na(y))
  partial <- which(lengths(gaps) > 0L)
  index <- index_cells(gaps[partial], length(y[[1L]]))
  new_factor(
    index$cell,
    vapply(index$first, function(i) paste(partial[vapply(gaps[partial], `[`, TRUE, i)], collapse = " "), "")
  )
}

# `columns` are recipes that start with the constant; the responses follow them in the result.
frame_moments <- function(model, columns, lead, variables, frame, z, cores) {
  offset <- total_offset(model$mean, frame)
  several <- length(z) > 1L
  if (several) {
    frame[[missing_key]] <- missing_pattern(z)
  }
  responses <- lapply(z, function(z) {
    if (length(model$mean$offsets)) {
      z <- z - offset
    }
    # A gap's value is never used; a typical one keeps the column well scaled.
    core_vector(if (several && anyNA(z)) replace(z, is.na(z), c(z[!is.na(z)], 0)[1L]) else z)
  })
  columns <- core_columns(columns, variables, frame)
  weights <- total_weights(model, frame)
  tallies <- list(count = weights %||% 1, class_rows = 1)
  # Known errors without a sigma are weights on a residual SD of 1.
  if (!is.null(model$se) && !model$se_sigma) {
    weights <- tallies$count / as.double(frame[[model$se]])^2
  }
  classes <- class_keys(model, several)
  moments <- reduce_rows(
    c(columns, responses), lead, frame[union(group_keys(model), classes)], classes, weights, tallies, cores
  )
  plain <- if (is.null(weights)) moments else reduce_rows(columns, 1L, frame[0L], character(), cores = cores)
  moments$sums <- crossprod(plain$rows[, 1L], plain$rows)[seq_along(columns)]
  moments
}

# The moments of a frame in the blueprint's own columns.
gaussian_statistics <- function(model, blueprint, frame, z, cores) {
  lead <- c(list(intercept_column), unlist(unname(pluck(blueprint$factors, "columns")), recursive = FALSE))
  columns <- c(lead, blueprint$mean$columns)
  ids <- column_ids(columns)
  distinct <- !duplicated(ids)
  moments <- frame_moments(
    model, columns[distinct], sum(distinct[seq_along(lead)]), blueprint$variables, frame, z, cores
  )
  places <- function(wanted) match(column_ids(wanted), ids[distinct])
  arrange_moments(moments, blueprint, nrow(frame), function(values, wanted) values[, places(wanted), drop = FALSE])
}

# What the model is built from. `extract` gives the columns with some recipes from a matrix in the moments' columns.
arrange_moments <- function(moments, blueprint, observations, extract) {
  predictors <- seq_along(moments$sums)
  given <- moments$rows[, predictors, drop = FALSE]
  x <- extract(rbind(given, moments$sums / observations), blueprint$mean$columns)
  level <- function(grouping) c(0L, row_levels(grouping, moments$cells))[moments$cell + 1L]
  list(
    observations = observations,
    ones = given[, 1L],
    x = x[-nrow(x), , drop = FALSE],
    means = x[nrow(x), ],
    y = moments$rows[, -predictors, drop = FALSE],
    pooled = moments$cell == 0L,
    class = moments$class,
    classes = moments$classes,
    count = moments$count,
    class_rows = moments$class_rows,
    factors = lapply(blueprint$factors, function(grouping) {
      list(z = extract(given, grouping$columns), level = level(grouping))
    })
  )
}
