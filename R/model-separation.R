# Separation: directions of the coefficients along which a likelihood of counts or censored rows never falls.
#
# They form a cone. If it moves only coefficients with flat priors, the posterior is improper. If it also moves one
# with a heavy-tailed prior, as it mostly does the centred intercept, that tail and the cone's dimension decide.

# A *view* has what the search needs for one part of a likelihood: the `priors` and `names` of its coefficients, which
# are `flat` and which are known to be `independent`, the number of `cells`, and `rows(cells)`, which gives the rows `x`
# of some or all of them with their `sides`. model-sides.R makes the views.

# The cells of levels that one effect, with the values `z`, can fit perfectly.
in_separated_level <- function(sides, z, level) {
  pull <- sides * sign(z)
  touched <- z != 0
  has <- function(cells) tabulate(level[cells & touched], max(level)) > 0L
  is.na(sides) | (touched & !(has(pull <= 0) & has(pull >= 0))[level])
}

check_separation <- function(view) {
  flat <- view$flat
  if (!any(flat)) {
    return(invisible())
  }
  heavy <- is.finite(pmin(tail_indices(view$priors, -1), tail_indices(view$priors, 1)))
  if (holds_in_a_few(view, heavy)) {
    return(invisible())
  }
  rows <- view$rows(NULL)
  check_determined(view, rows)
  widest <- if (any(rows$sides != 0)) separating_cone(view, rows, heavy)
  if (is.null(widest)) {
    return(invisible())
  }
  fewer <- lapply(c(0L, which(widest$moving & !flat)), function(j) flat | seq_along(flat) == j)
  cones <- c(list(widest), lapply(setdiff(fewer, list(heavy)), separating_cone, view = view, rows = rows))
  cones <- Filter(function(cone) any(cone$moving & flat), cones)
  if (length(cones)) {
    report_separation(cones[[which.min(unlist(pluck(cones, "index")))]], view$names, flat)
  }
}

# Each design's flat columns are independent by now, but those of several categories together need not be.
check_determined <- function(view, rows) {
  x <- if (!all(view$independent[view$flat])) rows$x[, view$flat, drop = FALSE]
  dependent <- if (!is.null(x)) dependent_columns(x, 1e-9 * column_norms(x))
  if (any(dependent)) {
    refuse_improper(
      "the responses cannot tell ", quoted(view$names[view$flat][dependent]), " from the other coefficients. Remove a ",
      "term, or use a proper prior, such as prior(normal(0, 2.5), class = b)."
    )
  }
}

# Whether a few of many cells leave the `free` coefficients no direction, in which case all of them leave none.
holds_in_a_few <- function(view, free) {
  count <- 200 + 25 * sum(free)
  while (4 * count < view$cells) {
    rows <- view$rows(scattered(view$cells, count))
    x <- rows$x[, free, drop = FALSE]
    has_rank <- nrow(x) && !any(dependent_columns(x, 1e-7 * column_norms(x)))
    if (has_rank && is.null(core("separating_direction", list(x = x, sides = rows$sides)))) {
      return(TRUE)
    }
    count <- 6 * count
  }
  FALSE
}

report_separation <- function(cone, names, flat) {
  say <- function(how, consequence) {
    how(
      if (identical(how, fail)) "improper" else "separation", "Separation: ", quoted(names[cone$moving & flat]),
      " predicts ", if (cone$is_complete) "all" else "some", " responses perfectly, so under a flat prior ",
      consequence, ". Use a proper prior, such as prior(normal(0, 2.5), class = b)."
    )
  }
  if (is_improper_index(cone$index)) {
    say(fail, "the posterior is improper")
  }
  has_variance <- cone$index > 2
  say(
    if (cone$is_complete && !has_variance) fail else warn,
    paste0(
      "only the prior of ", quoted(names[cone$moving & !flat]), " holds it back",
      if (!has_variance) ", and the posterior has no variance"
    )
  )
}

# The cone within the `free` coefficients: list(moving, index, is_complete), or NULL if it separates nothing.
separating_cone <- function(view, rows, free) {
  x <- if (all(free)) rows$x else rows$x[, free, drop = FALSE]
  cells <- seq_len(nrow(x))
  below <- tail_indices(view$priors[free], -1)
  above <- tail_indices(view$priors[free], 1)
  # A bound acts as one more cell, which lets its coefficient go one way.
  bounded <- which(is.finite(below) != is.finite(above))
  if (length(bounded)) {
    x <- rbind(x, diag(pmax(column_norms(x), 1e-300) / sqrt(nrow(x)), ncol(x))[bounded, , drop = FALSE])
  }
  sides <- c(rows$sides, 2L * is.finite(above[bounded]) - 1L)
  # Most data separate nothing, and never need these.
  delayedAssign("errors", 1e-11 * column_norms(x))
  held <- !separated_rows(x, sides, errors, is_independent = all(view$independent[free]))
  if (all(held[cells])) {
    return(NULL)
  }
  # The cone spans the directions that leave the other rows as they are.
  rows <- x[held, , drop = FALSE]
  dependent <- dependent_columns(rows, errors)
  moving <- dependent
  if (any(dependent) && !all(dependent)) {
    recipes <- qr.coef(qr(rows[, !dependent, drop = FALSE], LAPACK = TRUE), rows[, dependent, drop = FALSE])
    moving[!dependent] <- rowSums(abs(recipes) * outer(errors[!dependent], errors[dependent], `/`) > 1e-7, TRUE) > 0
  }
  list(
    moving = replace(free, free, moving),
    index = cone_index(pmin(below, above)[moving], sum(dependent)),
    is_complete = !any(held[cells])
  )
}

# Takes away the rows that one direction separates, until none is left. Only each row's side matters, so every family
# is searched as a logistic model of unit weights.
separated_rows <- function(x, sides, errors, is_independent) {
  rest <- seq_len(nrow(x))
  while (any(sides[rest] != 0)) {
    own <- x
    if (length(rest) < nrow(x) || !is_independent) {
      own <- x[rest, !dependent_columns(x[rest, , drop = FALSE], errors), drop = FALSE]
    }
    direction <- if (ncol(own)) core("separating_direction", list(x = own, sides = sides[rest]))
    moved <- if (!is.null(direction)) sides[rest] != 0 & abs(own %*% (direction / column_norms(own))) > 1e-4
    if (!any(moved)) {
      break
    }
    rest <- rest[!moved]
  }
  replace(rep(TRUE, nrow(x)), rest, FALSE)
}
