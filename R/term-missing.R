# Responses with *unknown* values, `y | mi()`, and their use as predictors, mi(y).
#
# The frame has a *stand-in* where a value is missing, from which the sampler starts. The blueprint's `unknown` has the
# `rows` whose values are parameters, the `sd` of their measurements, which is 0 where there is none, and the `stem` of
# their names. mi(y) is a noisy term whose true values are those. By label, a model's `mi_terms` have the `resp` that
# each stands for, with the keys `x` and `sd`.

takes_missing <- function(model) isTRUE(response_of(model)[["mi"]])

# Those whose values the core can map to the whole line.
imputable_families <- c(
  "gaussian", "student", "skew_normal", "exgaussian", "asym_laplace", "lognormal", "gamma", "weibull", "exponential",
  "inverse.gaussian", "beta"
)

check_missing_model <- function(model) {
  if (!family_of(model)$name %in% imputable_families) {
    fail(
      "unsupported", "`mi()` is not supported with the ", family_of(model)$name, " family. It needs a continuous ",
      "response without bounds that vary, as with gaussian() or Gamma(). Impute first, and pass the list of data sets."
    )
  }
  for (label in c(sprintf("%s()", intersect(used_additions(model), c("cens", "trunc"))), series_of(model)$label)) {
    fail("unsupported", "`mi()` is not supported together with ", quoted(label), ".")
  }
}

parse_mi <- function(call, env) {
  given <- as.list(attempt(match.call(function(x, idx) NULL, call)))
  if (is.null(given$x)) {
    fail("formula", "The term ", quoted(label_of(call)), " must name one response.")
  }
  if (!is_absent(given$idx)) {
    fail("unsupported", "`idx` in ", quoted(label_of(call)), " is not supported. Give the responses the same rows.")
  }
  variables <- new_variables(list(given$x), "predictor", env)
  list(term = list(label = label_of(call), x = names(variables), is_mi = TRUE), variables = variables)
}

# Gives a model its `mi_terms`. `others` are the models of the other responses, by name.
with_mi_terms <- function(model, others = list()) {
  for (own in noisy_variables(model, is_mi = TRUE)) {
    is_source <- function(other) {
      takes_missing(other) &&
        identical(other$variables[[response_keys(other)[1L]]]$expression, model$variables[[own$x]]$expression)
    }
    found <- Filter(is_source, others)
    if (!length(found)) {
      fail(
        "formula", "The term ", quoted(own$label), " needs another response's formula for its values, as in + bf(",
        model$variables[[own$x]]$label, " | mi() ~ 1)."
      )
    }
    sd <- additions_of(found[[1L]])[["sdy"]]
    model$mi_terms[[own$label]] <- list(resp = names(found)[1L], x = own$x, sd = sd)
    model$variables[sd] <- found[[1L]]$variables[sd]
  }
  model
}

mi_keys <- function(model) unlist(lapply(model[["mi_terms"]], `[`, c("x", "sd")), use.names = FALSE)

# The variables whose missing values drop no row.
keys_with_gaps <- function(model) {
  if (!takes_missing(model) && is.null(model[["mi_terms"]])) {
    return(NULL)
  }
  predictors <- predictors_of(model)
  known <- lapply(terms_of(predictors), function(term) {
    if (!identical(term[["kind"]], "noisy")) {
      return(term_keys(list(term)))
    }
    c(term$written$keys, unlist(lapply(Filter(function(own) !isTRUE(own$is_mi), term$noisy), `[`, c("x", "sd"))))
  })
  setdiff(
    c(if (takes_missing(model)) c(response_keys(model), only_for(model, "sdy")), mi_keys(model)),
    c(unlist(known), term_keys(effect_terms(model)), offsets_of(predictors), additions_of(model)[c("weights", "se")])
  )
}

with_stand_ins <- function(model, values, numbers) {
  sd <- additions_of(model)[["sdy"]]
  for (key in keys_with_gaps(model)) {
    value <- values[[key]]
    label <- model$variables[[key]]$label
    if (!is.numeric(value) || NCOL(value) > 1L) {
      fail("data", quoted(label), " must be one column of numbers in mi().")
    }
    if (all(is.na(value))) {
      fail("data", quoted(label), " has only missing values in the rows that are left.")
    }
    if (identical(key, sd)) {
      is_measured <- !is.na(values[[response_keys(model)[1L]]])
      refuse_rows(is_measured & (is.na(value) | value <= 0), label, "positive SDs in mi()", value, numbers)
    }
  }
  replace(values, keys_with_gaps(model), lapply(values[keys_with_gaps(model)], with_stand_in))
}

with_stand_in <- function(x) {
  if (anyNA(x)) replace(x, is.na(x), stats::quantile(x, 0.5, na.rm = TRUE, type = 1L)) else x
}

# The statistics have all rows. Default priors and the checks of a posterior need those of the responses that were
# `seen`, since a missing one says nothing.
missing_problem <- function(model, blueprint, frame, is_missing, cores) {
  sd <- addition_values(model, frame, "sdy")
  blueprint$unknown <- if (!is.null(sd)) {
    list(rows = seq_along(sd), sd = replace(sd, is_missing, 0), stem = "Yl")
  } else if (any(is_missing)) {
    list(rows = which(is_missing), sd = numeric(sum(is_missing)), stem = "Ymi")
  }
  problem <- frame_problem(model, blueprint, frame, cores)
  if (any(addition_values(model, frame, "weights")[is_missing] != 1)) {
    warn(
      "missing", "Rows whose response is missing have weights other than 1. As in brms, these change the posterior, ",
      "though the rows say nothing. Set those weights to 1."
    )
  }
  if (any(is_missing)) {
    seen <- frame_problem(model, blueprint, subset_frame(frame, which(!is_missing)), cores)$statistics
    problem$statistics[c("response", "seen")] <- list(seen$response, seen)
  }
  problem
}

# `identified` is what identify_problem() made of all the rows.
check_seen_rows <- function(problem, parameters, identified) {
  seen <- replace(problem, "statistics", list(problem$statistics$seen))
  seen <- suppressMessages(specify_with(seen, parameters, FALSE))
  undetermined <- setdiff(identified$parameters$name, seen$parameters$name)
  if (length(undetermined)) {
    refuse_improper(
      "the rows that have a response do not determine ", quoted(undetermined), ". Use a proper prior, such as ",
      "prior(normal(0, 1), class = b)."
    )
  }
}

unknown_rows <- function(problem) {
  unknown <- problem$blueprint[["unknown"]]
  if (!is.null(unknown)) list(inner_rows(sprintf("%s[%d]", unknown$stem, unknown$rows), "unknown", ""))
}

core_unknown <- function(x) {
  unknown <- x$blueprint[["unknown"]]
  if (!is.null(unknown)) list(cells = unknown$rows, labels = which(x$parameters$class == "unknown"), sd = unknown$sd)
}

refuse_unknown_values <- function(x, what, advice) {
  if (any(x$parameters$class == "unknown")) {
    fail("unsupported", what, " not supported where mi() has unknown values. ", advice)
  }
}

# As true_values().
mi_values <- function(prediction) {
  frame <- prediction$frame
  whole <- whole_fit(prediction$fit)
  count <- length(prediction$draws)
  lapply(Filter(function(own) own$x %in% names(frame), prediction$fit$model[["mi_terms"]]), function(own) {
    values <- matrix(as.double(frame[[own$x]]), count, nrow(frame), byrow = TRUE)
    source <- whole$submodels[[own$resp]]
    if (isTRUE(prediction$has_own_rows)) {
      positions <- source$positions[source$parameters$class == "unknown"]
      values[, source$blueprint[["unknown"]]$rows] <- draw_columns(whole, positions, prediction$draws)
    } else if (!is.null(own$sd)) {
      seed <- shared_seed(prediction) - match(own$resp, names(whole$submodels))
      values <- values + with_seed(seed, stats::rnorm(length(values))) * rep(frame[[own$sd]], each = count)
    }
    values
  })
}

# Which of a prediction's rows lack a response that mi() kept.
missing_response_rows <- function(prediction) {
  parts <- Filter(function(part) takes_missing(part$fit$model), parts_of(prediction))
  Reduce(`|`, lapply(parts, function(part) c(is.na(observed_responses(part)))), FALSE)
}

# The log likelihood, with NA in those rows. They are evaluated at a stand-in, which keeps each row in its place.
without_missing_rows <- function(prediction, is_missing) {
  filled <- function(part) {
    key <- response_keys(part$fit$model)
    part$frame[key] <- lapply(part$frame[key], with_stand_in)
    part
  }
  if (is_joint(prediction$fit)) {
    prediction$parts <- lapply(prediction$parts, filled)
  }
  values <- collect_prediction(if (is_joint(prediction$fit)) prediction else filled(prediction))
  values[, is_missing] <- NA
  values
}

# A criterion needs every row. log_lik() gives NA.
check_scored_responses <- function(prediction, say = fail) {
  count <- sum(missing_response_rows(prediction))
  if (count) {
    say(
      "missing", "A response is missing in ", counted(count, "row"), ", so there is no log likelihood there. Choose ",
      "other responses with `resp`, or pass complete rows as `newdata`."
    )
  }
  if (any(vapply(parts_of(prediction), function(part) !is.null(additions_of(part$fit$model)[["sdy"]]), TRUE))) {
    warn("missing", "As in brms, the log likelihood takes the measurements in mi() for true values.")
  }
}
