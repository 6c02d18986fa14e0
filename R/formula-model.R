# A formula, a family and the other model arguments as one description, which needs the data's names but no rows.

# `extras` holds the unevaluated `weights` and `offset`, and `homes` or `env`, where they were written.
parse_model <- function(formula, family, columns, cov_by = NULL, extras = list(env = globalenv())) {
  forms <- formula_forms(formula, extras$env)
  env <- environment(forms$mean) %||% extras$env
  left <- parse_response(forms$mean[[2L]], env)
  forms$mean[[3L]] <- expand_dot(forms$mean[[3L]], if (!is.null(columns)) setdiff(columns, all.vars(forms$mean[[2L]])))
  right <- split_bars(forms$mean[[3L]])
  options <- forms$options
  mean <- with_options(parse_terms(right$rest %||% 1, env), options$mean)
  groups <- lapply(unlist(lapply(right$bars, parse_bar, env), recursive = FALSE), function(group) {
    group$effects$contrasted <- mean$contrasted
    group
  })
  sigma <- if (!is.null(forms$sigma)) {
    with_options(parse_terms(forms$sigma[[3L]], environment(forms$sigma) %||% env), options$sigma)
  }
  if (!is.null(cov_by) && !(inherits(cov_by, "formula") && length(cov_by) == 2L && length(all.vars(cov_by)))) {
    fail("argument", "`cov_by` must be a one-sided formula such as ~ g.")
  }
  covariance <- if (!is.null(cov_by)) parse_terms(cov_by[[2L]], environment(cov_by) %||% env, "group")
  weights <- argument_variable(extras$weights, "weights", extras$homes$weights %||% extras$env)
  if (length(weights) && length(left$weights)) {
    fail("argument", "Weights are given both by weights() in the formula and by `weights`. Keep one.")
  }
  offset <- argument_variable(extras$offset, "offset", extras$homes$offset %||% extras$env)
  mean$offsets <- c(mean$offsets, names(offset))

  variables <- c(
    left$variables, mean$variables, unlist(pluck(groups, "variables"), recursive = FALSE), sigma$variables,
    covariance$variables, weights, offset
  )
  without_variables <- function(part) part[!names(part) %in% c("variables", "reserved")]
  model <- list(
    formula = forms$mean, sigma_formula = forms$sigma, cov_formula = cov_by, centre = is_centred(options$mean),
    rescor = !isFALSE(forms$rescor), family = parse_family(forms$family %||% family),
    variables = variables[!duplicated(names(variables))], responses = left$responses,
    weights = c(left$weights, names(weights)), se = left$se, se_sigma = left$se_sigma, trials = left$trials,
    mean = without_variables(mean), sigma = without_variables(sigma), groups = lapply(groups, without_variables),
    cov_by = names(covariance$variables)
  )
  model$options <- if (any(lengths(options) > 0L)) options
  check_model(model)
  if (isTRUE(extras$in_database) && "Intercept" %in% columns && reserves_intercept(model)) {
    refuse_intercept_column()
  }
  model
}

# Without cell-mean coding, factors keep their contrasts even where there is no intercept.
with_options <- function(part, options) {
  part$centred <- part$centred && is_centred(options)
  part$contrasted <- if (isFALSE(options$cmc)) TRUE
  part
}

# Whether the formulas have brms's `0 + Intercept`.
reserves_intercept <- function(model) {
  is_reserved <- function(side) "Intercept" %in% all.vars(side) && parse_terms(side, emptyenv())$reserved
  if (!"Intercept" %in% c(all.vars(model$formula), all.vars(model$sigma_formula))) {
    return(FALSE)
  }
  right <- split_bars(model$formula[[3L]])
  any(vapply(c(list(right$rest, model$sigma_formula[[3L]]), pluck(right$bars, 2L)), is_reserved, TRUE))
}

refuse_intercept_column <- function() {
  fail(
    "data", "In a formula without an intercept, `Intercept` stands for a column of ones, but the data have a column ",
    "of that name. Rename it."
  )
}

argument_variable <- function(expression, name, env) {
  if (!is.null(expression)) new_variables(list(expression), "number", env, paste0("(", name, ")"))
}

addition_signatures <- list(
  weights = function(x, scale = FALSE) NULL,
  se = function(x, sigma = FALSE) NULL,
  trials = function(x) NULL
)

parse_response <- function(side, env) {
  side <- split_response(side)
  several <- is.call(side$response) && function_name(side$response) %in% c("cbind", "mvbind")
  expressions <- if (several) as.list(side$response)[-1L] else list(side$response)
  variables <- new_variables(unname(expressions), "response", env)
  if (!length(variables) || anyDuplicated(names(variables))) {
    fail("formula", "The responses ", quoted(label_of(side$response)), " must be distinct, and there must be one.")
  }
  for (i in which(nzchar(names(expressions)))) {
    variables[[i]]$label <- names(expressions)[i]
  }
  left <- list(responses = names(variables), se_sigma = FALSE)
  for (addition in side$additions) {
    name <- addition_names(list(addition))
    if (!name %in% names(addition_signatures)) {
      fail(
        "unsupported", "The term ", quoted(label_of(addition)), " is not supported. Use weights(), se() or trials()."
      )
    }
    given <- tryCatch(match.call(addition_signatures[[name]], addition), error = function(e) NULL)
    if (is.null(given$x) || !is.null(left[[name]])) {
      fail("formula", "The term ", quoted(label_of(addition)), " must name one variable, once.")
    }
    if (!isFALSE(eval(given$scale %||% FALSE, env))) {
      fail("unsupported", "`scale` in weights() is not supported. Divide the weights by their mean.")
    }
    if (name == "se") {
      left$se_sigma <- check_flag(eval(given$sigma %||% FALSE, env), "sigma")
    }
    variable <- new_variables(list(given$x), "number", env)
    left[[name]] <- names(variable)
    variables <- c(variables, variable)
  }
  list(
    responses = left$responses, weights = left[["weights"]], se = left[["se"]], se_sigma = left$se_sigma,
    trials = left[["trials"]], variables = variables
  )
}

check_model <- function(model) {
  family <- model$family$family
  refuse <- function(present, what, advice = NULL) {
    if (present) fail("unsupported", what, " is not supported with the ", family, " family.", advice)
  }
  refuse(!is.null(model$trials) && family != "binomial", "`trials()`", " Use family = binomial().")
  refuse(!is.null(model$se) && family != "gaussian", "`se()`")
  refuse(!is.null(model$sigma) && record_of(model)$engine != "gaussian", "A formula for `sigma`")
  if (!is.null(model$sigma) && !has_sigma(model)) fail("formula", "A formula for `sigma` needs se(..., sigma = TRUE).")
}

has_sigma <- function(model) record_of(model)$engine == "gaussian" && (is.null(model$se) || model$se_sigma)

# Checks that wait until the number of responses is known, since one variable may be a matrix of them.
check_response_count <- function(model, count) {
  if (count == 1L) {
    if (length(model$cov_by)) {
      fail("argument", "`cov_by` needs several responses. For one, use list(y ~ x, sigma ~ g).")
    }
    if (!is.null(model$family$factors)) {
      fail("family", "A factor model needs several responses, as in cbind(y1, y2, y3) ~ 1.")
    }
    return(invisible())
  }
  refused <- c(
    if (model$family$family != "gaussian") paste("The", model$family$family, "family"),
    if (length(model$groups)) paste("A group term for", quoted(unique(pluck_strings(model$groups, "name")))),
    if (!is.null(model$sigma)) "A formula for `sigma`",
    if (!is.null(model$se)) "`se()`"
  )
  if (length(model$cov_by) && !is.null(model$family$factors)) {
    fail("unsupported", "`cov_by` is not supported in a factor model. Fit each group on its own.")
  }
  if (length(refused)) fail("unsupported", refused[1L], " is not supported with several responses.")
}

group_keys <- function(model) as.character(unique(unlist(pluck(model$groups, "keys"))))

effect_terms <- function(model) unlist(lapply(model$groups, function(group) group$effects$terms), recursive = FALSE)

formula_text <- function(model) {
  vapply(c(model$formula, model$sigma_formula), function(formula) gsub("\\s+", " ", deparse1(formula)), "")
}
