# Separation: directions of the coefficients along which a likelihood of counts or censored rows never falls.
#
# They form a cone. If it moves only coefficients with flat priors, the posterior is improper. If it also moves one
# with a heavy-tailed prior, as it mostly does the centred intercept, that tail and the cone's dimension decide.

# Whether a response can lie where only an infinite predictor fits it best.
has_extremes <- function(model) about_family(model)$support$is_whole || !is.null(additions_of(model)$cens)

# For each cell, the way its predictor may go without limit: -1, 1, 0 for neither, or NA if it says nothing.
cell_sides <- function(problem, rows = NULL) {
  model <- problem$model
  seen <- problem$statistics$observed
  if (!is.null(rows)) {
    seen <- lapply(seen[names(seen) != "table"], take_rows, rows)
  }
  if (model$layout$is_summed) {
    is_lowest <- seen$sums[, "total"] == 0
    is_highest <- is_binary(model) & seen$sums[, "total"] >= seen$sums[, "size"]
  } else {
    limits <- response_limits(model, seen)
    kind <- seen$cens %||% 0
    is_whole <- about_family(model)$support$is_whole
    is_lowest <- kind == -1 | (kind == 0 & is_whole & seen$y <= limits$lower) |
      (kind == 2 & !is_whole & seen$y <= limits$lower)
    is_highest <- kind == 1 | (kind <= 0 & is_whole & seen$y >= limits$upper) |
      (kind == 2 & (seen$y2 %||% -Inf) >= limits$upper)
  }
  ways <- about_family(model)$parameters$mu$escapes[[link_of(model)]]
  replace(is_lowest * ways[1L] + is_highest * ways[2L], is_lowest & is_highest, NA_integer_)
}

mu_priors <- function(problem) problem$parameters$prior[coefficient_positions(problem$parameters)]

# The cells of levels that one effect, with the values `z`, can fit perfectly.
in_separated_level <- function(sides, z, level) {
  pull <- sides * sign(z)
  touched <- z != 0
  has <- function(cells) tabulate(level[cells & touched], max(level)) > 0L
  is.na(sides) | (touched & !(has(pull <= 0) & has(pull >= 0))[level])
}

check_separation <- function(problem, sides) {
  flat <- flat_coefficients(problem)
  if (!any(flat) || !has_extremes(problem$model)) {
    return(invisible())
  }
  priors <- mu_priors(problem)
  heavy <- is.finite(pmin(tail_indices(priors, -1), tail_indices(priors, 1)))
  widest <- if (!holds_in_a_few(problem, heavy) && any(sides != 0, na.rm = TRUE)) separating_cone(problem, sides, heavy)
  if (is.null(widest)) {
    return(invisible())
  }
  fewer <- lapply(c(0L, which(widest$moving & !flat)), function(j) flat | seq_along(flat) == j)
  cones <- c(list(widest), lapply(setdiff(fewer, list(heavy)), separating_cone, problem = problem, sides = sides))
  cones <- Filter(function(cone) any(cone$moving & flat), cones)
  if (length(cones)) {
    report_separation(cones[[which.min(unlist(pluck(cones, "index")))]], problem$blueprint$designs$mu$names, flat)
  }
}

# Whether a few of many cells leave the `free` coefficients no direction, in which case all of them leave none.
holds_in_a_few <- function(problem, free) {
  count <- 200 + 25 * sum(free)
  while (4 * count < nrow(problem$statistics$cells)) {
    rows <- scattered(nrow(problem$statistics$cells), count)
    sides <- cell_sides(problem, rows)
    rows <- rows[!is.na(sides)]
    x <- design_rows(problem, "mu", rows)[, free, drop = FALSE]
    has_rank <- length(rows) && !any(dependent_columns(x, 1e-7 * column_norms(x)))
    if (has_rank && is.null(core("separating_direction", list(x = x, sides = sides[!is.na(sides)])))) {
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
separating_cone <- function(problem, sides, free) {
  x <- design_rows(problem, "mu")
  if (anyNA(sides) || !all(free)) {
    x <- x[!is.na(sides), free, drop = FALSE]
  }
  cells <- seq_len(nrow(x))
  below <- tail_indices(mu_priors(problem)[free], -1)
  above <- tail_indices(mu_priors(problem)[free], 1)
  # A bound acts as one more cell, which lets its coefficient go one way.
  bounded <- which(is.finite(below) != is.finite(above))
  if (length(bounded)) {
    x <- rbind(x, diag(pmax(column_norms(x), 1e-300) / sqrt(nrow(x)), ncol(x))[bounded, , drop = FALSE])
  }
  sides <- c(sides[!is.na(sides)], 2L * is.finite(above[bounded]) - 1L)
  # Most data separate nothing, and never need these.
  delayedAssign("errors", 1e-11 * column_norms(x))
  # Flat columns are independent by now, and so is the intercept that they are centred on.
  checked <- flat_coefficients(problem) | problem$parameters$class[seq_along(free)] == "Intercept"
  held <- !separated_rows(x, sides, errors, is_independent = all(checked[free]))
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
