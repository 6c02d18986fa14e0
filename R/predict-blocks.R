# Evaluates a fit on rows a block at a time, so that a summary never holds a draws x rows matrix.

block_numbers <- 1e6

quantity_needs <- list(
  linpred = "mean", transformed = "mean", epred = c("mean", "trials"), predict = c("mean", "trials", "noise"),
  log_lik = c("mean", "trials", "noise", "response", "weights"), scores = c("mean", "noise", "response"),
  sigma = "noise"
)

# Everything that is fixed across blocks. `also` adds needs, such as the response for residuals.
prepare_prediction <- function(
  fit, quantity, newdata = NULL, re_formula = NULL, allow_new_levels = FALSE, ndraws = NULL, draw_ids = NULL,
  resp = NULL, sample_new_levels = "gaussian", ..., also = NULL
) {
  fit <- check_fit(fit)
  others <- other_spellings(...)
  if (!is.null(others$re_formula)) {
    re_formula <- others$re_formula
  }
  if (!identical(sample_new_levels, "gaussian")) {
    fail(
      "unsupported",
      "Only sample_new_levels = \"gaussian\" is supported: a new group's effects come from the fitted normal."
    )
  }
  needs <- c(
    quantity_needs[[quantity]],
    also,
    if (quantity == "epred" && fit$model$family$family == "lognormal") "noise"
  )
  factors <- if ("mean" %in% needs) chosen_factors(fit, re_formula) else list()
  allow_new <- check_flag(allow_new_levels, "allow_new_levels")
  rows <- prediction_frame(fit, newdata, needed_keys(fit, factors, needs), allow_new)
  fit$blueprint$variables <- with_grand_means(fit$blueprint$variables, rows$frame)
  advice <- "Set allow_new_levels = TRUE to draw effects for new groups, or re_formula = NA."
  factors <- lapply(factors, function(g) c(g, list(level = seen_levels(g, rows$frame, allow_new, advice))))
  has_new_levels <- any(vapply(factors, function(g) any(g$level > length(g$levels)), TRUE))
  is_random <- quantity %in% c("predict", "scores") || has_new_levels
  draws <- chosen_draws(fit, ndraws %||% others$ndraws, draw_ids)
  c(
    rows,
    list(
      fit = fit, quantity = quantity, needs = needs, factors = factors, draws = draws,
      responses = chosen_responses(fit, resp), seed = if (is_random) new_seed() else 0L
    )
  )
}

# What rstanarm, lme4 and older brms call the arguments. Rows always come in their own order, which is `sort = FALSE`.
other_spellings <- function(..., re.form = NULL, draws = NULL, nsamples = NULL, sort = FALSE) {
  check_no_dots(...)
  if (!isFALSE(sort)) {
    refuse_arguments("sort")
  }
  list(re_formula = re.form, ndraws = draws %||% nsamples)
}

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
  if (prediction$quantity == "scores") {
    return(prediction$fit$blueprint$loadings$names)
  }
  if (length(prediction$responses) > 1L && prediction$quantity != "log_lik") {
    prediction$fit$blueprint$responses[prediction$responses]
  }
}

# Calls `visit(values, rows)`. `values` has a row for each draw; its columns run over `rows`, then over value names.
over_blocks <- function(prediction, visit) {
  evaluate <- if (is_multivariate(prediction$fit)) {
    multivariate_evaluator(prediction)
  } else {
    univariate_evaluator(prediction)
  }
  # A multivariate block starts by factorising each draw's covariance, so it pays to make it larger.
  room <- block_numbers * if (is_multivariate(prediction$fit)) 4 else 1
  width <- if (prediction$quantity == "predict") prediction$fit$blueprint$responses else value_names(prediction)
  numbers <- length(prediction$draws) * max(length(width), 1L)
  for (section in effect_sections(prediction)) {
    effects <- section_effects(prediction, section)
    for (rows in in_runs(section, max(1L, room %/% numbers))) {
      visit(evaluate(rows, effects), rows)
    }
    effects <- NULL
  }
}

# Splits the rows by the levels of the largest factor, so that each part's effects fit in memory.
effect_sections <- function(prediction) {
  factors <- prediction$factors
  if (!length(factors) || !nrow(prediction$frame)) {
    return(list(seq_len(nrow(prediction$frame))))
  }
  largest <- factors[[which.max(vapply(factors, function(g) max(g$level) * length(g$names), 0))]]
  levels_at_once <- max(1, effects_budget(prediction$fit) %/% (length(prediction$draws) * length(largest$names)))
  by_level <- order(largest$level)
  split(by_level, (cumsum(!duplicated(largest$level[by_level])) - 1L) %/% levels_at_once)
}

# For each factor in use: the levels in these rows, and their effects as effect_draws() lays them out.
section_effects <- function(prediction, rows) {
  fit <- prediction$fit
  levels <- lapply(prediction$factors, function(grouping) sort(unique(grouping$level[rows])))
  wanted <- lapply(fit$blueprint$factors, function(grouping) integer())
  wanted[names(levels)] <- Map(
    function(levels, grouping) levels[levels <= length(grouping$levels)],
    levels,
    prediction$factors
  )
  known <- effect_draws(fit, wanted, prediction$draws)
  Map(
    function(grouping, levels) {
      values <- known[[grouping$part]]
      is_new <- levels > length(grouping$levels)
      if (any(is_new)) {
        fresh <- fresh_effects(fit, grouping$part, levels[is_new], prediction$seed, prediction$draws)
        values <- cbind(values, fresh)[,
          order(c(which(rep(!is_new, length(grouping$names))), which(rep(is_new, length(grouping$names))))),
          drop = FALSE
        ]
      }
      list(levels = levels, values = values)
    },
    prediction$factors,
    levels
  )
}

linear_predictor <- function(prediction, dpar) {
  fit <- prediction$fit
  part <- if (nzchar(dpar)) "sigma" else "mean"
  draws <- fit$draws[prediction$draws, coefficient_positions(fit$parameters, dpar = dpar), drop = FALSE]
  offset <- rep_len(total_offset(fit$model[[part]], prediction$frame), nrow(prediction$frame))
  function(rows) {
    list(
      design = centred_matrix(fit$blueprint[[part]], fit$blueprint$variables, prediction$frame, rows),
      draws = draws,
      offset = offset[rows]
    )
  }
}

univariate_evaluator <- function(prediction) {
  fit <- prediction$fit
  frame <- prediction$frame
  second <- which(fit$parameters$class %in% c("sigma", "shape"))
  shape <- if (length(second)) fit$draws[prediction$draws, second] else numeric(length(prediction$draws))
  log_sigma <- if ("noise" %in% prediction$needs && !is.null(fit$model$sigma)) linear_predictor(prediction, "sigma")
  if (prediction$quantity == "sigma") {
    return(function(rows, effects) {
      if (is.null(log_sigma)) {
        matrix(shape, length(shape), length(rows))
      } else {
        with(log_sigma(rows), exp(tcrossprod(draws, design) + rep(offset, each = nrow(draws))))
      }
    })
  }
  mean <- linear_predictor(prediction, "")
  observed <- row_values(fit$model, frame)
  function(rows, effects) {
    request <- c(
      lapply(observed, `[`, rows),
      list(
        quantity = prediction$quantity,
        family = core_family(fit$model),
        mean = mean(rows),
        shape = shape,
        log_sigma = if (!is.null(log_sigma)) log_sigma(rows),
        row_ids = rows,
        seed = prediction$seed,
        groups = unlist(
          unname(Map(group_terms, prediction$factors, effects, MoreArgs = list(fit, frame, rows))),
          recursive = FALSE
        )
      )
    )
    core("predict", request, default_cores())
  }
}

# The response, trials, weight and known error of each row, as far as the frame has them.
row_values <- function(model, frame) {
  for (role in c("responses", "trials", "weights", "se")) {
    model[role] <- list(if (all(model[[role]] %in% names(frame))) model[[role]])
  }
  model$mean$offsets <- NULL
  observed <- observations(model, frame)
  values <- list(y = observed$y[[1L]] %||% 0, trials = observed$trials, weights = observed$weights %||% 1)
  lapply(c(values, if (!is.null(model$se)) list(se = frame[[model$se]])), rep_len, nrow(frame))
}

group_terms <- function(grouping, effects, fit, frame, rows) {
  z <- design_matrix(grouping$columns[grouping$used], fit$blueprint$variables, frame, rows)
  level <- grouping$level[rows]
  present <- match(unique(level), effects$levels)
  lapply(seq_along(grouping$used), function(j) {
    columns <- (grouping$used[j] - 1L) * length(effects$levels) + present
    list(z = z[, j], column = match(level, unique(level)), draws = effects$values[, columns, drop = FALSE])
  })
}

multivariate_evaluator <- function(prediction) {
  fit <- prediction$fit
  frame <- prediction$frame
  responses <- seq_along(fit$blueprint$responses)
  mean <- linear_predictor(prediction, "")
  if (!"noise" %in% quantity_needs[[prediction$quantity]]) {
    return(function(rows, effects) {
      parts <- mean(rows)
      own <- function(j) parts$draws[, (j - 1L) * ncol(parts$design) + seq_len(ncol(parts$design)), drop = FALSE]
      do.call(cbind, lapply(prediction$responses, function(j) tcrossprod(own(j), parts$design))) +
        rep(parts$offset, each = nrow(parts$draws))
    })
  }
  group <- if (is.null(fit$blueprint$cov_by)) {
    rep(1L, nrow(frame))
  } else {
    seen_levels(fit$blueprint$cov_by, frame, FALSE, "It has no covariance.")
  }
  y <- matrix(NA_real_, length(responses), nrow(frame))
  if (prediction$quantity != "predict") {
    y[prediction$responses, ] <- t(observed_responses(prediction))
  }
  fixed <- list(
    quantity = prediction$quantity,
    seed = prediction$seed,
    structures = structure_specs(fit),
    draws = t(fit$draws[prediction$draws, seq_along(fit$parameters$name), drop = FALSE])
  )
  weights <- row_values(fit$model, frame)$weights
  function(rows, effects) {
    parts <- mean(rows)
    own <- list(
      x = t(parts$design), y = y[, rows, drop = FALSE] - rep(parts$offset, each = nrow(y)), group = group[rows],
      row_ids = rows
    )
    values <- core("predict_multivariate", c(own, fixed), default_cores())
    switch(
      prediction$quantity,
      predict = values[, outer(seq_along(rows), (prediction$responses - 1L) * length(rows), `+`), drop = FALSE] +
        rep(parts$offset, each = nrow(values)),
      log_lik = values * rep(weights[rows], each = nrow(values)),
      values
    )
  }
}

# Rows x chosen responses.
observed_responses <- function(prediction) {
  do.call(cbind, response_columns(prediction$fit$model, prediction$frame)[prediction$responses])
}

# The draws x rows (x values) array, or its summary, rows x statistics (x values). `adjust` may change each block.
collect_prediction <- function(
  prediction, summary = FALSE, probs = NULL, robust = FALSE, adjust = function(values, rows) values
) {
  names <- value_names(prediction)
  width <- max(length(names), 1L)
  total <- prediction$padding$total %||% nrow(prediction$frame)
  positions <- prediction$padding$positions %||% seq_len(total)
  statistics <- if (summary) colnames(summarise_draws(matrix(0), probs, robust))
  height <- if (summary) length(statistics) else length(prediction$draws)
  check_matrix_room(height, as.double(total) * width)
  out <- matrix(NA_real_, height, total * width)
  over_blocks(prediction, function(values, rows) {
    values <- adjust(values, rows)
    out[, outer(positions[rows], total * (seq_len(width) - 1L), `+`)] <<- if (summary) {
      t(summarise_draws(values, probs, robust))
    } else {
      values
    }
  })
  if (length(names)) {
    dim(out) <- c(height, total, width)
    dimnames(out) <- list(statistics, NULL, names)
  } else {
    rownames(out) <- statistics
  }
  if (summary) aperm(out, c(2L, 1L, if (length(names)) 3L)) else out
}
