# Drops the columns that flat priors leave undetermined.

dependent_columns <- function(rows, errors) {
  if (ncol(rows)) core("dependent_columns", list(rows = rows, errors = errors)) == 1L else logical()
}

rank_of <- function(rows, errors) sum(!dependent_columns(rows, errors))

# How far off each column may be: by the rounding of the data, and by the statistics' error relative to its spread.
column_errors <- function(x, ones, statistics) {
  16 * .Machine$double.eps * column_norms(x) + (statistics$tolerance %||% 1e-13) * column_spreads(x, ones)
}

column_spreads <- function(x, ones) column_norms(x - tcrossprod(ones, crossprod(x, ones) / sum(ones^2)))

column_norms <- function(x) sqrt(.colSums(x^2, nrow(x), ncol(x)))

flat_priors <- function(parameters, positions) vapply(parameters$prior[positions], is_improper, TRUE)

# Sets a design's centre and drops its aliased columns. Returns the design with its centred rows and their errors.
# `check_aliased` may refuse to drop them.
identify_design <- function(design, x, ones, means, flat, statistics, check_aliased) {
  design$centre <- if (design$centred) c(0, means[-1L]) else means * isTRUE(design$shifts_thresholds)
  design$centre[is_special_column(design$columns)] <- 0
  errors <- column_errors(x, ones, statistics)
  centred <- x - tcrossprod(ones, design$centre)
  aliased <- replace(flat, flat, dependent_columns(centred[, flat, drop = FALSE], errors[flat]))
  if (!any(aliased)) {
    return(list(design = design, x = centred, errors = errors))
  }
  if (sum(flat) + (design$centred && !flat[1L]) > statistics$observations) {
    fail(
      "improper", "The posterior is improper: flat priors on ", counted(sum(flat), "coefficient"), " need more than ",
      counted(statistics$observations, "row"), ". Give them a proper prior, such as prior(normal(0, 1), class = b)."
    )
  }
  check_aliased(design, aliased)
  inform(
    "aliased", "Dropped ", quoted(design$names[aliased]), ", which other columns determine. ",
    "A proper prior, such as prior(normal(0, 1), class = b), would keep every column.",
    columns = design$names[aliased]
  )
  # emmeans needs the combinations of all the columns that the data cannot estimate.
  null_space <- -diag(length(flat))[, aliased, drop = FALSE]
  null_space[!aliased, ] <- qr.coef(qr(x[, !aliased, drop = FALSE]), x[, aliased, drop = FALSE])
  design$null_space <- qr.Q(qr(replace(null_space, is.na(null_space), 0)))
  list(design = keep_columns(design, !aliased), x = centred[, !aliased, drop = FALSE], errors = errors[!aliased])
}

# Adds `designs` to the statistics: for each predictor, list(x, offset) as the core takes them. Many cells may never
# need their `x`, so it is left to design_rows().
identify_problem <- function(problem, parameters, prior_only) {
  statistics <- problem$statistics
  blueprint <- problem$blueprint
  if (!prior_only) {
    check_sums_precision(blueprint$designs[[1L]], blueprint$variables, statistics)
  }
  for (name in names(blueprint$designs)) {
    flat <- flat_priors(parameters, coefficient_positions(parameters, name = name)) & !prior_only
    flat <- rowSums(matrix(flat, ncol = length(blueprint$responses))) > 0
    is_first <- name == names(blueprint$designs)[1L]
    own <- if (is_first) statistics else further_rows(problem, name)
    check_aliased <- function(design, aliased) {
      if (is_first && is_behind_hurdle(problem$model, name)) check_aliased_throughout(problem, design, aliased, flat)
    }
    found <- identify_design(blueprint$designs[[name]], own$x, own$ones, own$means, flat, statistics, check_aliased)
    design <- found$design
    if (is.null(design$rotation) && needs_rotation(problem, parameters, name)) {
      rows <- unweighted_rows(problem, name, "`decomp`")[, c(TRUE, design$kept %||% (flat | TRUE)), drop = FALSE]
      design$rotation <- design_rotation(design, rows, statistics$observations)
    }
    rotated <- function(x) if (is.null(design$rotation)) x else x %*% unrotation(design)
    if (length(design[["special"]])) {
      if (!prior_only) check_monotonic_determined(found, parameters, name, flat[design$kept %||% TRUE])
      design <- with_widths(
        design, column_norms(rotated(found$x)) / sqrt(sum(own$ones^2)), predictor_unit(problem, name)
      )
    }
    if (is_first) {
      statistics$x <- rotated(found$x)
      statistics$errors <- if (is.null(design$rotation)) found$errors else c(found$errors %*% abs(unrotation(design)))
    }
    statistics$designs[[name]] <- if (name == "mu" && has_moments(problem$model)) {
      list(x = statistics$x, offset = numeric())
    } else if (!is_surveyed(problem)) {
      frame <- statistics[["cells"]] %||% statistics$classes
      offset <- cell_offsets(problem$model, name, frame)
      if (has_many_cells(problem)) {
        list(offset = as.double(offset))
      } else {
        x <- rotated(centred_matrix(design, blueprint$variables, frame))
        list(x = x, offset = rep_len(offset %||% 0, nrow(frame)))
      }
    }
    blueprint$designs[[name]] <- design
  }
  replace(problem, c("blueprint", "statistics"), list(blueprint, statistics))
}

# Some rows of a slot's design, or all of them, centred and rotated.
design_rows <- function(problem, name, rows = NULL) {
  x <- problem$statistics$designs[[name]][["x"]]
  if (!is.null(x)) {
    return(if (is.null(rows)) x else x[rows, , drop = FALSE])
  }
  design <- problem$blueprint$designs[[name]]
  frame <- problem$statistics$cells
  rows <- rows %||% seq_len(nrow(frame))
  x <- slot_matrix(problem, name, frame, rows)
  if (is.null(design$rotation)) x else x %*% unrotation(design)
}

# The cells or the classes, with the number of rows in each.
design_frame <- function(statistics) {
  if (is.null(statistics[["cells"]])) {
    list(frame = statistics$classes, counts = statistics$class_rows)
  } else {
    list(frame = statistics$cells, counts = statistics$sums[, "rows"])
  }
}

# For a design other than the first, what the statistics have for that.
further_rows <- function(problem, name) {
  if (is_surveyed(problem)) {
    return(problem$statistics$surveyed[[name]])
  }
  own <- design_frame(problem$statistics)
  if (has_many_cells(problem)) {
    rows <- plain_rows(problem$blueprint$designs[[name]], problem$blueprint$variables, own$frame, own$counts)
    return(list(x = rows[, -1L, drop = FALSE], ones = rows[, 1L], means = rows[1L, -1L] / rows[1L, 1L]))
  }
  x <- design_matrix(problem$blueprint$designs[[name]]$columns, problem$blueprint$variables, own$frame)
  list(x = x, ones = rep(1, nrow(x)), means = colSums(x * own$counts) / problem$statistics$observations)
}

# As plain_rows() gives them, whatever weights the rows have. `purpose` is for the error.
unweighted_rows <- function(problem, name, purpose) {
  model <- problem$model
  statistics <- problem$statistics
  design <- problem$blueprint$designs[[name]]
  if (is_surveyed(problem)) {
    do.call(cbind, unname(statistics$surveyed[[name]][c("ones", "x")]))
  } else if (name != "mu" || !has_moments(model)) {
    own <- design_frame(statistics)
    plain_rows(design, problem$blueprint$variables, own$frame, own$counts)
  } else if (is.null(additions_of(model)$weights) && !skips_zeros(model) && !length(replaced_by_errors(model))) {
    cbind(statistics$ones, statistics$x)
  } else if (is.null(problem$stored)) {
    plain_rows(design, problem$blueprint$variables, prediction_frame(problem, NULL, term_keys(design$columns))$frame)
  } else {
    fail(
      "unsupported", purpose, " needs the predictors without weights, which statistics with weights, se() or a hurdle ",
      "do not hold. Fit to the rows, or leave it out and give the priors' scales as numbers."
    )
  }
}

describe_class <- function(problem, class, keys = setdiff(names(problem$statistics$classes), missing_key)) {
  values <- vapply(design_frame(problem$statistics)$frame[keys], function(x) toString(take_rows(x, class)), "")
  paste(pluck_strings(problem$blueprint$variables[keys], "label"), "is", values, collapse = " and ")
}

missing_responses <- function(statistics) {
  lapply(strsplit(as.character(statistics$classes[[missing_key]]), " ", fixed = TRUE), as.integer)
}

covariance_groups <- function(blueprint, frame) {
  if (is.null(blueprint$cov_by)) rep(1L, nrow(frame)) else row_levels(blueprint$cov_by, frame)
}

# The classes that have a response, given the `missing` responses of each.
has_response <- function(missing, response) !vapply(missing, function(gaps) response %in% gaps, TRUE)
