# Finds coefficients on which only a hurdle's zeros bear, as those of a level that has no other responses.

# Whether the zeros, or the zeros and ones, say nothing of a predictor.
is_behind_hurdle <- function(model, name) {
  skips_zeros(model) || (has_hurdle(model, "mu") && !name %in% atom_chances(model))
}

# Columns that are `aliased` in the rows past the hurdle may be dropped only if they are so in all the rows.
check_aliased_throughout <- function(problem, design, aliased, flat) {
  if (has_moments(problem$model) && !is.null(problem$stored)) {
    refuse_improper(
      "the positive responses cannot tell ", quoted(design$names[aliased]), " from the other coefficients. Remove a ",
      "term, or use a proper prior, such as prior(normal(0, 2.5), class = b)."
    )
  }
  rows <- unweighted_rows(problem, "mu")
  x <- rows[, -1L, drop = FALSE] - tcrossprod(rows[, 1L], design$centre)
  errors <- column_errors(rows[, -1L, drop = FALSE], rows[, 1L], problem$statistics)
  unknown <- aliased & !replace(flat, flat, dependent_columns(x[, flat, drop = FALSE], errors[flat]))
  if (any(unknown)) {
    refuse_improper(unknown_behind_hurdle(design$names[unknown], "."))
  }
}

unknown_behind_hurdle <- function(names, consequence) {
  paste0(
    "the responses that bear on ", quoted(names), " are all at an end of their range, which says nothing of it",
    consequence, " Use a proper prior, such as prior(normal(0, 2.5), class = b)."
  )
}

check_behind_hurdle <- function(name, problem) {
  parameters <- problem$parameters
  positions <- coefficient_positions(parameters, name = name)
  flat <- flat_priors(parameters, positions)
  if (!any(flat) || !is_behind_hurdle(problem$model, name)) {
    return(invisible())
  }
  free <- flat | parameters$class[positions] == "Intercept"
  dependent <- function(x, columns) dependent_columns(x[, columns, drop = FALSE], 1e-9 * column_norms(x)[columns])
  if (has_moments(problem$model) && name == "mu") {
    x <- problem$statistics$x
  } else if (has_moments(problem$model)) {
    x <- design_rows(problem, name, which(problem$statistics$count > 0))
    # A heavy tail on the log of sigma gives no useful draws either.
    flat <- free
  } else {
    cells <- which(is_past_hurdle(problem))
    x <- design_rows(problem, name, cells[scattered(length(cells), min(length(cells), 200 + 25 * length(flat)))])
    if (nrow(x) < length(cells) && any(dependent(x, free))) {
      x <- design_rows(problem, name, cells)
    }
  }
  labels <- parameters$label[positions]
  if (any(dependent(x, flat))) {
    refuse_improper(unknown_behind_hurdle(labels[flat][dependent(x, flat)], "."))
  }
  if (any(dependent(x, free))) {
    text <- unknown_behind_hurdle(labels[free][dependent(x, free)], ", so only the intercept's prior holds it.")
    warn("separation", sub("^t", "T", text))
  }
}
