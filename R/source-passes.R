# Rows that make too many cells, read in passes that keep only sums. fit-passes.R fits them.
#
# The first pass is a *survey*: the moments of every predictor's columns, which give the levels, the centres and the
# aliased columns, and those of a rough `mu` for each row, which give a start. The problem then has `passes`, a function
# of the specified problem that gives list(whole, pilot, before). The first two are list(expand, evaluate): the
# expansion of the log likelihood about a point, and its value at each column of a matrix of points. The pilot has only
# a few rows. `before` counts the passes that the survey took.

# So many rows place the mode well enough for the passes to start from.
pilot_rows <- 30000

# Where nearly all of so many rows differ, there is no need to count the cells up to their limit.
telling_rows <- 1e5

hardly_collapse <- function(cells, rows) cells > 0.99 * rows

suits_passes <- function(model) {
  !length(special_terms_of(model)) &&
    if (has_moments(model)) may_leave_moments(model) else !length(model$groups) && family_suits_passes(model)
}

# Newton's method needs a smooth likelihood with one peak, and the survey finds no categories and no least response.
family_suits_passes <- function(model) {
  about <- about_family(model)
  about$is_smooth && !about$has_peaks && !is_nonlinear(model) && !has_categories(model) &&
    !any(unlist(pluck(about$parameters, "is_below_response")))
}

advise_on_passes <- function(model) {
  passes <- "fit_suff(algorithm = \"laplace\") reads any number of rows in passes"
  special <- vapply(special_terms_of(model), function(term) term$label %||% paste(term$keys, collapse = ":"), "")
  if (family_suits_passes(model) && !length(special)) {
    return(paste0("Without group terms, ", passes, "."))
  }
  obstacle <- if (is_nonlinear(model)) {
    "a non-linear formula"
  } else if (length(special)) {
    quoted(special)
  } else {
    paste("the family", quoted(family_of(model)$name))
  }
  paste0(passes, ", but not with ", obstacle, ".")
}

# The normal model whose moments are the survey.
survey_model <- function(model) {
  terms <- terms_of(predictors_of(model))
  terms <- terms[!duplicated(vapply(terms, term_id, ""))]
  response_of(model)[c("predictors", "additions", "se_sigma")] <- list(list(mu = list(terms = terms)), list(), FALSE)
  replace(model, "layout", list(moments_layout))
}

rough_mu <- function(model) {
  about <- about_family(model)
  about$normal %||% if (about$is_log_scale) scale_expression(model) else quote(y / pmax(trials, 1))
}

# `survey` is statistics of the survey's model, with the spread and offset of `model`. With the `checksum` of the rows,
# it tells a cached fit's data from others.
surveyed_problem <- function(survey, checksum, model, arguments, passes) {
  blueprint <- new_blueprint(model, survey$variables, survey$summary$cells, arguments$contrasts)
  stored <- stored_columns(survey$model, survey$variables)$columns
  rows <- survey$summary$rows
  ones <- rows[, 1L]
  of_design <- function(design) {
    map <- recombination(stored, design$columns, blueprint$variables)
    means <- c(survey$summary$sums %*% map) / survey$observations
    list(x = rows[, seq_along(stored), drop = FALSE] %*% map, ones = ones, means = means)
  }
  surveyed <- lapply(blueprint$designs, of_design)
  rough <- rows[, ncol(rows), drop = FALSE]
  statistics <- list(
    observations = survey$observations, surveyed = surveyed, observed = list(), tolerance = survey$summary$tolerance,
    response = response_scales(replace(survey, "model", list(model)), blueprint),
    rough = c(mean = sum(ones * rough), sd = sqrt(survey$observations) * column_spreads(rough, ones)) / sum(ones^2)
  )
  list(
    model = model, blueprint = blueprint, statistics = c(surveyed$mu, statistics), passes = passes,
    survey = list(rows, checksum)
  )
}

is_surveyed <- function(problem) !is.null(problem$statistics[["surveyed"]])

# Each predictor's places in a point, and then those of the scalars that are not constant, on their canonical scales.
point_places <- function(problem) {
  names <- names(family_of(problem$model)$links)
  widths <- lengths(pluck(problem$blueprint$designs, "names"))[intersect(names, names(problem$blueprint$designs))]
  for (name in setdiff(names, names(widths))) {
    widths[name] <- as.integer(scalar_prior(problem, name)$name != "constant")
  }
  Map(function(width, end) end - width + seq_len(width), widths, cumsum(widths))
}

add_expansions <- function(one, other) {
  sums <- c("value", "slope", "information")
  if (is.null(one)) other else replace(one, sums, Map(`+`, one[sums], other[sums]))
}

# The matrix that takes a design's centred columns to those that the core sees.
design_map <- function(design) if (is.null(design$rotation)) diag(length(design$names)) else unrotation(design)
