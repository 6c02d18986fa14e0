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
identify_design <- function(design, x, ones, means, flat, statistics) {
  design$centre <- if (design$centred) c(0, means[-1L]) else numeric(length(means))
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

identify_problem <- function(problem, parameters, prior_only) {
  statistics <- problem$statistics
  blueprint <- problem$blueprint
  flat <- function(dpar) {
    flags <- flat_priors(parameters, coefficient_positions(parameters, dpar = dpar)) & !prior_only
    rowSums(matrix(flags, ncol = length(blueprint$responses))) > 0
  }
  if (!prior_only) {
    check_sums_precision(blueprint$mean, blueprint$variables, statistics)
  }
  mean <- identify_design(blueprint$mean, statistics$x, statistics$ones, statistics$means, flat(""), statistics)
  problem$blueprint$mean <- mean$design
  problem$statistics[c("x", "errors")] <- mean[c("x", "errors")]
  if (!is.null(blueprint$sigma)) {
    x <- design_matrix(blueprint$sigma$columns, blueprint$variables, statistics$classes)
    problem$blueprint$sigma <- identify_design(
      blueprint$sigma, x, rep(1, nrow(x)), colSums(x * statistics$class_rows) / statistics$observations, flat("sigma"),
      statistics
    )$design
  }
  problem
}

describe_class <- function(problem, class, keys = setdiff(names(problem$statistics$classes), missing_key)) {
  values <- vapply(problem$statistics$classes[keys], function(x) toString(take_rows(x, class)), "")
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
