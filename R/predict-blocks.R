# Evaluates a fit on rows a block at a time, so that a summary never holds a draws x rows matrix.

block_numbers <- 1e6

scoring_needs <- c("mu", "trials", "noise", "bounds", "response", "censoring", "weights")

# What a quantity reads from the rows: the predictor of `mu`, "trials" and rates, the "noise" of the other parameters,
# the "bounds" of truncation, and the "response" with its censoring and "weights".
quantity_needs <- function(model, quantity) {
  whole <- c("mu", "trials", "noise", "bounds")
  is_simple <- about_family(model)$mean_needs_only_mu && !length(bound_keys(model))
  switch(
    quantity,
    epred = if (is_simple) c("mu", "trials") else whole,
    predict = whole,
    log_lik = scoring_needs,
    scores = c("mu", "noise", "response")
  )
}

# Everything that is fixed across blocks. `.also` adds needs, such as the response for residuals. The quantities
# "linpred" and "transformed" are those of one `.parameter`, or of each category for `mu`. Where a parameter is named,
# an expectation is that parameter itself. Users' dots arrive here, so the arguments that are not theirs have a dot.
prepare_prediction <- function(
  fit, quantity, newdata = NULL, re_formula = NULL, allow_new_levels = FALSE, ndraws = NULL, draw_ids = NULL,
  resp = NULL, sample_new_levels = NULL, ..., incl_autocor = TRUE, point_estimate = NULL,
  ndraws_point_estimate = 1, .also = NULL, .parameter = NULL, nlpar = NULL
) {
  fit <- check_fit(fit)
  others <- other_spellings(fit, ...)
  if (is.null(newdata) && !is_joint(fit)) {
    warn_of_imputations(fit)
  }
  re_formula <- others$re_formula %||% re_formula
  ndraws <- one_of(ndraws = ndraws, nsamples = others$ndraws)
  draw_ids <- one_of(draw_ids = draw_ids, subset = others$draw_ids)
  if (!is.null(point_estimate)) {
    fit <- at_point_estimate(fit, point_estimate, check_count(ndraws_point_estimate, "ndraws_point_estimate"))
  }
  if (is_joint(fit)) {
    draws <- chosen_draws(fit, ndraws, draw_ids)
    return(joint_prediction(fit, resp, newdata, function(own, newdata) {
      prepare_prediction(
        own, quantity, newdata, re_formula, allow_new_levels, draw_ids = draws, sample_new_levels = sample_new_levels,
        incl_autocor = incl_autocor, .also = .also, .parameter = .parameter, nlpar = nlpar
      )
    }))
  }
  by_threshold <- quantity == "linpred" && is.null(c(.parameter, nlpar)) && has_specific_effects(fit$model)
  parameter <- chosen_parameter(fit, quantity, .parameter, nlpar)
  quantity <- if (!is.null(c(.parameter, nlpar)) && quantity == "epred") "transformed" else quantity
  in_series <- check_flag(incl_autocor, "incl_autocor") && reads_series(fit$model, quantity, parameter)
  has_noise <- in_series || by_threshold || (is_multivariate(fit) && parameter == "sigma")
  needs <- c(quantity_needs(fit$model, quantity), .also, if (has_noise) "noise")
  parameter <- if (identical(parameter, "mu")) mean_names(fit) else parameter
  parameters <- needed_parameters(fit, parameter, needs)
  groupings <- chosen_groupings(fit, re_formula, parameters)
  allow_new <- check_flag(allow_new_levels, "allow_new_levels")
  keys <- union(needed_keys(fit, groupings, needs, parameters), if (in_series) series_keys(fit$model))
  optional <- if (in_series) setdiff(response_keys(fit$model), keys)
  rows <- prediction_frame(fit, within_subset(fit, newdata), c(keys, optional), allow_new, optional)
  fit$blueprint$variables <- with_grand_means(fit$blueprint$variables, rows$frame)
  advice <- "Set allow_new_levels = TRUE to draw effects for new groups, or re_formula = NA."
  groupings <- lapply(groupings, with_row_levels, fit, rows$frame, allow_new, advice)
  has_new_levels <- any(vapply(groupings, function(g) any(g$level > length(g$levels)), TRUE))
  is_random <- quantity %in% c("predict", "scores") || has_new_levels ||
    (!is.null(newdata) && length(row_terms_of(fit$model)))
  draws <- chosen_draws(fit, ndraws, draw_ids)
  c(
    rows,
    list(
      fit = fit, quantity = quantity, parameter = parameter, parameters = parameters, groupings = groupings,
      draws = draws, responses = chosen_responses(fit, resp), seed = if (is_random) new_seed() else 0L,
      in_series = in_series, has_own_rows = is.null(newdata), by_threshold = by_threshold,
      new_levels = new_level_source(sample_new_levels, allow_new, has_new_levels)
    )
  )
}

chosen_parameter <- function(fit, quantity, dpar, nlpar) {
  if (is.null(nlpar)) {
    return(check_choice(dpar %||% "mu", union("mu", setdiff(dpar_names(fit), replaced_by_errors(fit$model))), "dpar"))
  }
  if (!is.null(dpar) || !quantity %in% c("epred", "linpred", "transformed") || !length(nlpars_of(fit$model))) {
    fail(
      "argument", "`nlpar` needs a fit with a non-linear formula and no `dpar`, in fitted(), posterior_epred() or ",
      "posterior_linpred()."
    )
  }
  check_choice(nlpar, nlpars_of(fit$model), "nlpar")
}

# Those asked for, and those that they depend on.
needed_parameters <- function(fit, asked, needs) {
  shares <- numbered_names(fit$model, "theta")
  own <- c(asked, if ("noise" %in% needs) further_parameters(fit$model), if (any(asked %in% shares)) shares)
  predicted <- intersect(own, names(fit$blueprint$designs))
  unique(c(own, unlist(lapply(predicted, function(name) nonlinear_of(fit$model, name)$inner))))
}

# Where new levels are not allowed, they can only be missing groups, and those have brms's default.
new_level_source <- function(given, allow_new, has_new_levels) {
  if (is.null(given) && allow_new && has_new_levels) {
    inform_once(
      "new_levels", "New groups get effects from the fitted normal. brms's default is sample_new_levels = ",
      "\"uncertainty\", which can differ much if the groups are few."
    )
  }
  sources <- c("gaussian", "uncertainty", "old_levels")
  check_choice(given %||% if (allow_new) "gaussian" else "uncertainty", sources, "sample_new_levels")
}

# What rstanarm, lme4 and older brms call the arguments, and those of brms's that matter only to other models or to how
# it computes. Rows always come in their own order, and `sort` changes that only with autocorrelation.
other_spellings <- function(
  fit, ..., re.form = NULL, draws = NULL, nsamples = NULL, subset = NULL, sort = FALSE, offset = TRUE,
  negative_rt = FALSE, incl_thres = FALSE, newdata2 = NULL, pointwise = FALSE, combine = TRUE
) {
  names <- in_full(...names() %||% rep("", ...length()), c("nsamples", "re.form"))
  abbreviated <- function(name) if (name %in% names) ...elt(match(name, names))
  has_series <- any(lengths(lapply(response_models(fit$model), series_of)) > 0L)
  is_changed <- c(
    sort = !isFALSE(sort) && has_series, offset = !isTRUE(offset),
    negative_rt = !isFALSE(negative_rt), incl_thres = isTRUE(incl_thres), newdata2 = length(newdata2) > 0L,
    pointwise = !isFALSE(pointwise), combine = !isTRUE(combine)
  )
  refused <- c(setdiff(names, c("cores", "ntrys", "nsamples", "re.form")), names(which(is_changed)))
  if (length(refused)) {
    refuse_arguments(refused)
  }
  list(
    re_formula = re.form %||% abbreviated("re.form"), ndraws = draws %||% nsamples %||% abbreviated("nsamples"),
    draw_ids = subset
  )
}

# The arguments that choose among the draws, in every spelling.
draw_choosers <- c("ndraws", "nsamples", "draws", "draw_ids", "subset", "point_estimate")

chosen_draws <- function(fit, ndraws, draw_ids) {
  if (!is.null(ndraws) && !is.null(draw_ids)) {
    fail("argument", "Give `ndraws` or `draw_ids`, not both.")
  }
  if (!is.null(ndraws)) {
    return(sample.int(nrow(fit$draws), check_count(ndraws, "ndraws", most = nrow(fit$draws))))
  }
  if (is.null(draw_ids)) seq_len(nrow(fit$draws)) else check_draw_ids(draw_ids, fit, "draw_ids")
}

chosen_responses <- function(fit, resp) {
  responses <- fit$blueprint$responses
  found <- if (is.null(resp)) {
    seq_along(responses)
  } else {
    pmin(match(resp, responses), match(resp, plain_label(fit$blueprint$response_labels)), na.rm = TRUE)
  }
  if (anyNA(found) || !length(found)) {
    fail("argument", "`resp` must be among ", quoted(responses), ".")
  }
  found
}

# The names of the values that each row has, if it has several.
value_names <- function(prediction) {
  if (is_joint(prediction$fit)) {
    return(joint_value_names(prediction))
  }
  if (prediction$quantity == "scores") {
    return(prediction$fit$blueprint$loadings$names)
  }
  model <- prediction$fit$model
  if (isTRUE(prediction$by_threshold)) {
    return(as.character(seq_along(threshold_slots(prediction$fit))))
  }
  if (is_one_parameter(prediction) && length(prediction$parameter) > 1L) {
    return(prediction$parameter)
  }
  if (prediction$quantity %in% c(if (has_categories(model)) "epred", if (has_category_columns(model)) "predict")) {
    return(prediction$fit$blueprint$categories$labels)
  }
  if (length(prediction$responses) > 1L && prediction$quantity != "log_lik") {
    prediction$fit$blueprint$responses[prediction$responses]
  }
}

response_evaluator <- function(prediction, digest = NULL) {
  if (prediction$in_series) {
    series_evaluator(prediction)
  } else if (mixes_components(prediction)) {
    mixture_evaluator(prediction)
  } else {
    univariate_evaluator(prediction, digest)
  }
}

# Calls `visit(values, rows)`. `values` has a row for each draw; its columns run over `rows`, then over value names.
# With a `digest` it has a row for each number of that, and the core keeps no block of draws unless `adjust` must change
# them first.
over_blocks <- function(prediction, visit, digest = NULL, adjust = NULL) {
  is_fused <- !is.null(digest) && is.null(adjust) && !is_multivariate(prediction$fit) && !prediction$in_series &&
    !needs_search(prediction$fit$model)
  prediction$is_pointwise <- !is.null(digest) && !prediction$in_series
  evaluate <- if (is_joint(prediction$fit)) {
    joint_evaluator(prediction)
  } else if (is_multivariate(prediction$fit)) {
    multivariate_evaluator(prediction)
  } else {
    response_evaluator(prediction, if (is_fused) digest)
  }
  # A multivariate block starts by factorising each draw's covariance, so it pays to make it larger.
  room <- block_numbers * if (is_multivariate(prediction$fit)) 4 else 1
  responses <- if (prediction$quantity == "predict") length(prediction$fit$blueprint$responses)
  width <- max(length(value_names(prediction)), responses, 1L)
  numbers <- length(prediction$draws) * width
  if (is_fused) {
    # What is left for each row is its columns.
    numbers <- 100 * width + sum(lengths(pluck(c(prediction$fit$blueprint$designs, prediction$groupings), "names")))
  }
  strays <- 0
  for (section in effect_sections(prediction)) {
    effects <- section_effects(prediction, section)
    for (rows in in_runs(section, max(1L, room %/% numbers))) {
      values <- evaluate(rows, effects)
      strays <- strays + count_strays(values, is_fused, length(rows))
      values <- if (is.null(adjust)) values else adjust(values, rows)
      visit(if (is.null(digest) || is_fused) values else t(digest_draws(values, digest)), rows)
    }
    effects <- NULL
  }
  if (strays) {
    has_ratings <- any(vapply(response_models(prediction$fit$model), is_ordinal, TRUE))
    warn(
      "range", "In ", counted(strays, "row"), ", some draws take a parameter out of its range, so the result is NaN. ",
      if (has_ratings) "cs() can disorder thresholds." else "The default links cannot do that."
    )
  }
}

# How many of the rows have a draw that is NaN. Its digest is NaN throughout.
count_strays <- function(values, is_digest, rows) {
  if (!anyNA(values)) {
    return(0)
  }
  sum(by_row(matrix(colSums(is.na(values)) > if (is_digest) nrow(values) - 1L else 0L, rows)))
}

# Splits the rows by the levels of the largest grouping, so that each part's effects fit in memory.
effect_sections <- function(prediction) {
  groupings <- prediction$groupings
  if (!length(groupings) || !nrow(prediction$frame)) {
    return(list(seq_len(nrow(prediction$frame))))
  }
  largest <- groupings[[which.max(vapply(groupings, function(g) max(g$level) * length(g$names), 0))]]
  levels_at_once <- max(1, effects_budget(prediction$fit) %/% (length(prediction$draws) * length(largest$names)))
  level <- largest$level[, 1L]
  by_level <- order(level)
  split(by_level, (cumsum(!duplicated(level[by_level])) - 1L) %/% levels_at_once)
}

# For each grouping in use: the levels in these rows, and their effects as effect_draws() lays them out.
section_effects <- function(prediction, rows) {
  fit <- prediction$fit
  levels <- lapply(prediction$groupings, function(grouping) sort(unique(c(grouping$level[rows, ]))))
  wanted <- lapply(fit$blueprint$groupings, function(grouping) integer())
  wanted[names(levels)] <- Map(
    function(levels, grouping) levels[levels <= length(grouping$levels)],
    levels,
    prediction$groupings
  )
  known <- effect_draws(fit, wanted, prediction$draws)
  Map(
    function(grouping, levels) {
      values <- known[[grouping$part]]
      is_new <- levels > length(grouping$levels)
      if (any(is_new)) {
        fresh <- if (prediction$new_levels == "gaussian") {
          unseen_effects(fit, grouping, levels[is_new], shared_seed(prediction), prediction$draws)
        } else {
          borrowed_effects(prediction, grouping, levels[is_new])
        }
        values <- cbind(values, fresh)[,
          order(c(which(rep(!is_new, length(grouping$names))), which(rep(is_new, length(grouping$names))))),
          drop = FALSE
        ]
      }
      list(levels = levels, values = values)
    },
    prediction$groupings,
    levels
  )
}

# Rows x chosen responses, or x the columns of categories.
observed_responses <- function(prediction) {
  if (is_joint(prediction$fit)) {
    return(do.call(cbind, lapply(unname(prediction$parts), observed_responses)))
  }
  model <- prediction$fit$model
  chosen <- if (has_category_columns(model)) TRUE else prediction$responses
  do.call(cbind, response_columns(model, prediction$frame)[chosen])
}

# The draws x rows (x values) array, or its summary, rows x statistics (x values). `adjust` may change each block,
# and with it the `names` of the values.
collect_prediction <- function(
  prediction, summary = FALSE, probs = NULL, robust = FALSE, adjust = NULL,
  names = value_names(prediction)
) {
  width <- max(length(names), 1L)
  total <- prediction$padding$total %||% nrow(prediction$frame)
  positions <- prediction$padding$positions %||% seq_len(total)
  digest <- if (summary) summary_digest(probs, robust)
  statistics <- attr(digest, "statistics")
  height <- if (summary) length(statistics) else length(prediction$draws)
  check_matrix_room(height, as.double(total) * width)
  out <- matrix(NA_real_, height, total * width)
  keep <- function(values, rows) out[, outer(positions[rows], total * (seq_len(width) - 1L), `+`)] <<- values
  over_blocks(prediction, keep, digest, adjust)
  if (length(names)) {
    dim(out) <- c(height, total, width)
    dimnames(out) <- list(statistics, NULL, names)
  } else {
    rownames(out) <- statistics
  }
  if (summary) aperm(out, c(2L, 1L, if (length(names)) 3L)) else out
}
