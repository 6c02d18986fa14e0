#' How the response changes with each predictor
#'
#' Predicts over a grid of one or two predictors. The others stay at their mean or their first level, a binomial has
#' one trial, and group effects are left out unless `re_formula` asks for them.
#'
#' @param x A fit, or for `plot()` the result. A brms fit is passed on to brms.
#' @param effects Names such as `"x"` or `"x:z"`; by default each predictor and each two-way interaction.
#' @param conditions A data frame of values for other predictors; each row is a panel.
#' @param int_conditions A named list of values (or functions of the column) for the predictors in `effects`. A numeric
#'   second predictor is otherwise shown at its mean and one SD either side.
#' @param re_formula,resp,dpar As in [predictions].
#' @param prob The probability within the band.
#' @param robust Whether the line is the median or the mean.
#' @param method What to summarise.
#' @param resolution The number of points along a numeric predictor.
#' @param newdata The rows that ranges and means are taken from; the fit's own by default.
#' @param points Whether to add the data.
#' @param plot,ask As in [pictures].
#' @param ... As in [predictions].
#' @return A named list of data frames with brms's columns `estimate__`, `se__`, `lower__` and `upper__`. Printing it
#'   draws it; `plot()` also returns the ggplots, invisibly.
#' @examples
#' effects <- conditional_effects(fit_suff(len ~ dose * supp, ToothGrowth))
#' head(effects[["dose:supp"]])
#' \donttest{
#' plot(effects, points = TRUE)
#' }
#' @export
conditional_effects <- function(x, ...) {
  if (inherits(x, "suffbayes_fit")) {
    conditional_effects.suffbayes_fit(x, ...)
  } else {
    brms_verb("conditional_effects", x)(x, ...)
  }
}

#' @rdname conditional_effects
#' @exportS3Method brms::conditional_effects
conditional_effects.suffbayes_fit <- function( # nolint: object_name_linter.
  x, effects = NULL, conditions = NULL, int_conditions = NULL, re_formula = NA, prob = 0.95, robust = TRUE,
  method = "posterior_epred", resolution = 100, resp = NULL, dpar = NULL, newdata = NULL, ...
) {
  fit <- check_fit(x)
  methods <- c(
    posterior_epred = "epred", fitted = "epred", posterior_predict = "predict", predict = "predict",
    posterior_linpred = "linpred"
  )
  quantity <- methods[[check_choice(method, names(methods), "method")]]
  if (quantity == "predict" && !is.null(dpar)) {
    fail("argument", "`dpar` does not go with method = \"posterior_predict\".")
  }
  data <- reference_rows(fit, newdata)
  panels <- as.data.frame(conditions %||% as_frame(list(), 1L), check.names = FALSE)
  unknown <- setdiff(c(names(panels), names(int_conditions)), c(names(data), "cond__"))
  if (length(unknown)) {
    fail("argument", "The model has no variable ", quoted(unknown), " to condition on.")
  }
  effects <- chosen_effects(fit, effects, names(data))
  out <- list()
  for (response in chosen_responses(fit, resp)) {
    name <- fit$blueprint$responses[response]
    for (effect in effects) {
      grid <- effect_grid(fit, data, effect, panels, int_conditions, check_count(resolution, "resolution", 2L))
      request <- prepare_expectation(
        fit, quantity, grid, dpar, re_formula = re_formula, allow_new_levels = TRUE, resp = name, ...
      )
      grid[c("estimate__", "se__", "lower__", "upper__")] <- as.data.frame(collect_prediction(
        request$prediction, TRUE, central_probs(prob), robust, request$adjust
      ))
      label <- paste0(if (is_multivariate(fit)) paste0(name, ".", name, "_"), paste(effect, collapse = ":"))
      out[[label]] <- structure(
        grid,
        effects = effect,
        response = dpar %||% plain_label(fit$blueprint$response_labels[response]),
        points = if (is.null(dpar) && quantity != "linpred") effect_points(fit, data, effect, response)
      )
    }
  }
  structure(out, class = "suffbayes_effects")
}

# The model's columns, with those that it only uses as categories turned into factors.
reference_rows <- function(fit, newdata) {
  data <- if (is.null(newdata)) {
    rows_of(fit)$data
  } else {
    as.data.frame(check_data(newdata, "newdata"), check.names = FALSE)
  }
  variables <- fit$blueprint$variables
  data <- data[intersect(needed_columns(variables), names(data))]
  nested <- names(Filter(is.data.frame, data))
  if (length(nested)) {
    fail("data", "The model reaches into ", quoted(nested), " with `$`. Refit it with plain column names.")
  }
  data[] <- data_mask(data, keep_ids = TRUE)
  is_level <- vapply(
    variables,
    function(v) {
      is_categorical(v) &&
        (is.name(v$expression) || function_name(v$expression) %in% c("factor", "as.factor", "ordered"))
    },
    TRUE
  )
  structure(data, categories = setdiff(needed_columns(variables[is_level]), needed_columns(variables[!is_level])))
}

chosen_effects <- function(fit, effects, columns) {
  if (is.null(effects)) {
    terms <- lapply(c(fit$model$mean$terms, fit$model$sigma$terms), function(term) {
      needed_columns(fit$blueprint$variables[term$keys])
    })
    effects <- unique(c(as.list(unique(unlist(terms))), terms[lengths(terms) == 2L]))
    if (!length(effects)) {
      fail("argument", "The model has no predictors to show.")
    }
    return(effects)
  }
  lapply(as.character(effects), function(effect) {
    names <- if (effect %in% columns) effect else trimws(strsplit(effect, ":", fixed = TRUE)[[1L]])
    if (!length(names) %in% 1:2 || !all(names %in% columns) || anyDuplicated(names)) {
      fail("argument", "The effect ", quoted(effect), " must name one or two of ", quoted(columns), ".")
    }
    names
  })
}

is_continuous <- function(data, name) {
  x <- data[[name]]
  !(is.factor(x) || is.character(x) || is.logical(x) || name %in% attr(data, "categories"))
}

typical_value <- function(fit, data, name) {
  x <- data[[name]]
  variables <- fit$blueprint$variables
  roles <- pluck_strings(Filter(function(variable) name %in% variable$columns, variables), "role")
  if (is.matrix(x)) {
    return(t(colMeans(x, na.rm = TRUE)))
  }
  if (all(roles == "group") && !name %in% needed_columns(variables[fit$model$cov_by])) {
    return(x[NA_integer_])
  }
  if (
    fit$model$family$family == "binomial" &&
      all(roles != "predictor") &&
      name %in% needed_columns(variables[c(fit$model$trials, fit$model$responses)])
  ) {
    # One trial, whether it is given by trials() or as successes and failures.
    return(as.double(
      name == c(needed_columns(variables[fit$model$trials]), rev(needed_columns(variables[fit$model$responses])))[1L]
    ))
  }
  if (is_continuous(data, name)) {
    mean(if (inherits(x, "integer64")) as.double(x) else x, na.rm = TRUE)
  } else {
    sort(unique(x))[1L]
  }
}

effect_values <- function(data, name, given, is_first, resolution) {
  x <- data[[name]]
  if (NCOL(x) > 1L || is.data.frame(x)) {
    fail("argument", quoted(name), " has several columns, so it has no one axis. Choose `effects`.")
  }
  if (is.matrix(x) || inherits(x, "integer64")) {
    x <- as.double(x)
  }
  if (!is.null(given)) {
    return(if (is.function(given)) given(x) else given)
  }
  if (!is_continuous(data, name)) {
    return(sort(unique(x)))
  }
  if (is_first) {
    seq(min(x, na.rm = TRUE), max(x, na.rm = TRUE), length.out = resolution)
  } else {
    mean(x, na.rm = TRUE) + -1:1 * stats::sd(x, na.rm = TRUE)
  }
}

effect_grid <- function(fit, data, effect, panels, int_conditions, resolution) {
  # A numeric predictor goes along the axis.
  axes <- effect[order(!vapply(effect, is_continuous, TRUE, data = data))]
  values <- lapply(axes, function(name) effect_values(data, name, int_conditions[[name]], name == axes[1L], resolution))
  index <- arrayInd(seq_len(prod(lengths(values)) * nrow(panels)), c(lengths(values), nrow(panels)))
  panel <- index[, ncol(index)]
  grid <- sapply(
    names(data),
    function(name) take_rows(typical_value(fit, data, name), rep(1L, nrow(index))),
    simplify = FALSE
  )
  grid[names(panels)] <- lapply(panels, take_rows, panel)
  for (k in seq_along(axes)) {
    grid[[axes[k]]] <- values[[k]][index[, k]]
    shown <- if (is.numeric(values[[k]]) && is.null(names(values[[k]]))) {
      signif(values[[k]], 4L)
    } else {
      names(values[[k]]) %||% values[[k]]
    }
    grid[[paste0("effect", k, "__")]] <- if (k == 1L && is_continuous(data, axes[k])) {
      grid[[axes[k]]]
    } else {
      factor(shown, unique(shown))[index[, k]]
    }
  }
  labels <- panels[["cond__"]] %||%
    if (length(panels)) do.call(paste, c(unname(Map(paste, names(panels), "=", panels)), sep = ", ")) else "1"
  grid$cond__ <- factor(labels, unique(labels))[panel]
  structure(as_frame(grid), axes = axes)
}

effect_points <- function(fit, data, effect, response) {
  if (!all(needed_columns(fit$blueprint$variables[c(fit$model$responses, fit$model$trials)]) %in% names(data))) {
    return(NULL)
  }
  rows <- prediction_frame(fit, data, c(fit$model$responses, fit$model$trials))
  values <- row_values(fit$model, rows$frame)
  points <- subset_frame(data[effect], rows$padding$positions %||% seq_len(nrow(data)))
  points$resp__ <- response_columns(fit$model, rows$frame)[[response]] / values$trials
  points
}
