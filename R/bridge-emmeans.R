# Support for the emmeans package: marginal means of a linear predictor, or of the expected response.

# Categories that all have the response's formula come together, as several responses do.
marginal_part <- function(fit, dpar) {
  is_shared <- !any(category_predictors(fit$blueprint) %in% names(predictors_of(fit$model)))
  check_choice(dpar %||% "mu", union(if (is_shared) "mu", names(fit$blueprint$designs)), "dpar")
}

# Some versions of emmeans take the text in a term, such as "8", for a variable.
quoted_constants <- function(expression) {
  if (is.character(expression)) {
    deparse1(expression)
  } else if (is.call(expression)) {
    unlist(lapply(as.list(expression)[-1L], function(part) if (!missing(part)) quoted_constants(part)))
  }
}

# `dpar = "mean"` is brms's older way to ask.
asks_for_expectation <- function(epred, dpar) {
  if (check_flag(epred, "epred") && !is.null(dpar) && !dpar %in% c("mean", "mu")) {
    fail(
      "argument", "`epred` is the mean of the response, so it cannot go with `dpar`. For ", quoted(dpar),
      " on its own scale, use regrid = \"response\" in place of `epred`."
    )
  }
  epred || identical(dpar, "mean")
}

# The variables that the grid needs beyond one predictor's population-level terms.
further_grid_keys <- function(fit, dpar, re_formula, epred) {
  parameters <- if (epred) dpar_names(fit) else marginal_dpars(fit, marginal_part(fit, dpar))
  read <- needed_parameters(fit, parameters, NULL)
  groupings <- chosen_groupings(fit, re_formula, read)
  is_whole <- epred || needs_search(fit$model) && !identical(read, marginal_part(fit, dpar))
  needed_keys(fit, groupings, if (epred) quantity_needs(fit$model, "predict"), if (is_whole) read)
}

# Wrapped as it was in the formula, a column of numbers is a factor to emmeans too.
grid_terms <- function(variable) {
  is_factor <- is_categorical(variable) && variable$role != "group"
  if (is_factor) list(variable$expression) else lapply(variable$columns, as.name)
}

marginal_dpars <- function(fit, name) {
  if (name == "mu") mean_names(fit) else name
}

# emmeans reads a transformation of the response from the call. Beside a link, it would invert the link twice.
marginal_response <- function(fit, epred) {
  about <- about_family(fit$model)
  is_as_written <- epred || (link_of(fit$model) == "identity" && !about$is_log_scale)
  if (!epred && is.call(about$normal)) {
    about$normal
  } else if (is_as_written && length(response_keys(fit$model)) == 1L && !has_paired_response(fit)) {
    whole_fit(fit)$blueprint$variables[[response_keys(fit$model)]]$expression
  } else {
    quote(y)
  }
}

#' @exportS3Method emmeans::recover_data
recover_data.suffbayes_fit <- function( # nolint: object_name_linter.
  object, data = NULL, dpar = NULL, resp = NULL, re_formula = NA, epred = FALSE, ..., nlpar = NULL
) {
  whole <- check_fit(object)
  dpar <- nlpar %||% dpar
  fits <- unname(own_fits(whole, resp))
  fit <- fits[[1L]]
  # emmeans would hide a refusal from here, so emm_basis() checks these two.
  epred <- isTRUE(epred) || identical(dpar, "mean")
  dpar <- if (!epred) dpar
  parts <- lapply(fits, function(own) predictor_named(own$model, marginal_part(own, dpar)))
  if (!epred && length(unique(pluck(parts, "offsets"))) > 1L) {
    refuse_several_responses(whole, "The responses have different offsets. ")
  }
  if (length(fits) > 1L) {
    fit$model$env <- list2env(flatten(lapply(fits, function(own) as.list(own$model$env))), parent = fit$model$env)
    fit$rows <- whole$rows
  }
  variables <- whole$blueprint$variables
  expressions <- function(keys) unname(pluck(variables[keys], "expression"))
  product <- function(term) Reduce(function(left, right) call(":", left, right), expressions(term$keys))
  further <- unlist(lapply(fits, further_grid_keys, dpar, re_formula, epred))
  summands <- c(
    lapply(terms_of(parts), product),
    # emmeans adds an offset itself, but an expectation has it already.
    lapply(expressions(if (!epred) parts[[1L]]$offsets), function(offset) call("offset", offset)),
    flatten(lapply(variables[further], grid_terms))
  )
  is_mean <- marginal_part(fit, dpar) == "mu" && length(fits) == 1L
  response <- if (is_mean) marginal_response(fit, epred) else quote(y)
  formula <- stats::as.formula(call("~", response, sum_of(summands) %||% 1), fit$model$env)
  data <- data %||% fit$rows$data %||% return("This fit was made from statistics and has no rows. Pass some as `data`.")
  for (name in if (is_joint(whole)) intersect(all.vars(formula[[3L]]), names(data))) {
    # emmeans would drop the rows that mi() keeps.
    if (is.numeric(data[[name]])) data[[name]][is.na(data[[name]])] <- mean(data[[name]], na.rm = TRUE)
  }
  constants <- c(setdiff(all.vars(formula[[3L]]), needed_columns(variables)), quoted_constants(formula[[3L]]))
  terms <- stats::delete.response(stats::terms(formula))
  frozen <- function(expression) {
    variable <- variables[[label_of(expression)]]
    # emmeans only asks whether a term is a factor, of two rows, for which relevel() and its like would fail.
    if (is.call(expression) && is_categorical(variable) && length(variable$columns)) {
      return(call("factor", as.name(variable$columns[1L])))
    }
    variable$frozen %||% expression
  }
  attr(terms, "predvars") <- as.call(lapply(attr(terms, "variables"), frozen))
  data <- as_frame(data_mask(data), nrow(data))
  call <- call("fit_suff", formula = formula)
  # Without a model frame, emmeans works an offset out from the grid, as it does for brms.
  emmeans::recover_data(call, terms, NULL, data = data, params = constants)
}

check_marginal_request <- function(fit, is_mean, ...) {
  if (is_mixture(fit$model) && is_mean) {
    fail("argument", "For a mixture, set epred = TRUE or name a component's parameter, as in dpar = \"mu1\".")
  }
  if (is_ordinal(fit$model) && !identical(list(...)[["mode"]] %||% "latent", "latent")) {
    fail("unsupported", "emmeans sees the latent variable, so `mode` is not supported. epred = TRUE gives the chances.")
  }
  measured <- Filter(function(own) !is.null(own$sd), fit$model[["mi_terms"]])
  for (label in c(pluck_strings(noisy_variables(fit$model), "label"), names(measured))) {
    fail("unsupported", "emmeans is not supported with ", quoted(label), ". Use fitted() on a grid.")
  }
}

#' @exportS3Method emmeans::emm_basis
emm_basis.suffbayes_fit <- function( # nolint: object_name_linter.
  object, trms, xlev, grid, resp = NULL, dpar = NULL, re_formula = NA, epred = FALSE, ..., nlpar = NULL
) {
  fit <- check_fit(object)
  chosen_responses(fit, resp)
  dpar <- if (is.null(nlpar)) dpar else lapply(own_fits(fit, resp), chosen_parameter, "linpred", dpar, nlpar)[[1L]]
  lapply(own_fits(fit, resp), check_marginal_request, is.null(dpar) && !isTRUE(epred), ...)
  # emmeans passes its own arguments too.
  known <- c("allow_new_levels", "sample_new_levels", "ndraws_point_estimate", draw_choosers)
  options <- list(...)[intersect(...names(), known)]
  epred <- asks_for_expectation(epred, dpar)
  is_linear <- !is_by_threshold(fit, dpar) && !has_formula(fit, resp, dpar)
  if (epred || !identical(re_formula, NA) || length(options) || !is_linear) {
    return(predicted_basis(fit, grid, epred, if (!epred) dpar, c(list(resp = resp, re_formula = re_formula), options)))
  }
  if (is_joint(fit)) {
    basis <- function(own) emm_basis.suffbayes_fit(own, trms, xlev, grid, NULL, dpar)
    return(joint_basis(lapply(response_fits(fit, resp), basis), fit))
  }
  name <- marginal_part(fit, dpar)
  dpars <- marginal_dpars(fit, name)
  designs <- fit$blueprint$designs[dpars]
  design <- designs[[which.min(lengths(pluck(designs, "names")))]]
  columns <- design$all_columns %||% design$columns
  rows <- prediction_frame(fit, grid, term_keys(c(columns, design[["special"]])))
  if (!is.null(rows$padding)) {
    fail("data", "Some terms have no value in some rows of the reference grid. Choose its values with `at`.")
  }
  x <- design_matrix(columns, with_grand_means(fit$blueprint$variables, rows$frame), rows$frame)
  responses <- if (is_multivariate(fit)) fit$blueprint$responses[chosen_responses(fit, resp)] else ""
  # A dropped column has a coefficient of zero, and `nbasis` marks what that leaves undetermined.
  of_part <- function(response, dpar) {
    full <- matrix(0, nrow(fit$draws), ncol(x))
    own <- coefficient_positions(fit$parameters, response, dpar)
    shown <- fit$variables[fit$parameters$name[own]]
    full[, designs[[dpar]]$kept %||% TRUE] <- fit$draws[, ifelse(is.na(shown), own, shown)]
    full
  }
  draws <- do.call(cbind, unname(Map(of_part, responses, dpars)))
  responses <- if (length(dpars) > 1L) dpars else responses
  for (extension in term_extensions(list(fit = fit, frame = rows$frame, draws = seq_len(nrow(draws))), dpars[1L])) {
    if (length(dpars) > 1L) {
      fail("unsupported", "An exact gp() is not supported for all categories at once. Give one as `dpar`.")
    }
    x <- cbind(x, effect_columns(extension$z, extension$column, seq_len(ncol(extension$draws))))
    draws <- cbind(draws, extension$draws)
    if (!is.null(design$null_space)) {
      design$null_space <- rbind(design$null_space, matrix(0, ncol(extension$draws), ncol(design$null_space)))
    }
  }
  attr(draws, "n.chains") <- fit$settings$chains
  copies <- diag(length(responses))
  misc <- link_labels(fit, name)
  if (length(responses) > 1L) {
    misc$ylevs <- list(rep.meas = responses)
  }
  list(
    X = kronecker(copies, x), bhat = colMeans(draws), V = stats::cov(draws), post.beta = draws, misc = misc,
    nbasis = if (is.null(design$null_space)) matrix(NA) else kronecker(copies, design$null_space),
    dffun = function(k, dfargs) Inf, dfargs = list()
  )
}

# What emmeans needs to undo a parameter's link.
link_labels <- function(fit, name) {
  is_latent <- is_nominal(fit$model) && !name %in% further_parameters(fit$model)
  link <- if (is_latent) "identity" else link_of(fit$model, name)
  family <- list(family = if (name == "mu") family_of(fit$model)$name else "gaussian", link = link)
  misc <- if (link == "identity") list() else emmeans::.std.link.labels(family, list())
  if (is.null(attempt(stats::make.link(link)))) {
    misc$tran <- link_functions(link)
  }
  if (family_of(fit$model)$name == "bernoulli") {
    misc$inv.lbl <- "prob"
  }
  if (name == "mu" && is_ordinal(fit$model)) {
    misc$initMesg <- without_thresholds
  }
  misc
}

# The responses' bases side by side. A link is undone only if all have it.
joint_basis <- function(bases, fit) {
  if (length(bases) == 1L) {
    return(bases[[1L]])
  }
  if (any(lengths(pluck(pluck(bases, "misc"), "ylevs")) > 0L)) {
    refuse_several_responses(fit, "A response has several predictors. ")
  }
  diagonal <- function(blocks) {
    block <- function(size) rep(seq_along(blocks), vapply(blocks, size, 1L))
    out <- matrix(0, length(block(nrow)), length(block(ncol)))
    for (k in seq_along(blocks)) {
      out[block(nrow) == k, block(ncol) == k] <- blocks[[k]]
    }
    out
  }
  null_space <- diagonal(lapply(bases, function(own) if (anyNA(own$nbasis)) matrix(0, ncol(own$X), 0L) else own$nbasis))
  draws <- structure(do.call(cbind, pluck(bases, "post.beta")), n.chains = fit$settings$chains)
  misc <- if (length(unique(pluck(bases, "misc"))) == 1L) bases[[1L]]$misc
  list(
    X = diagonal(pluck(bases, "X")), bhat = colMeans(draws), V = stats::cov(draws), post.beta = draws,
    misc = c(misc, list(ylevs = list(rep.meas = names(bases)))),
    nbasis = if (ncol(null_space)) null_space else matrix(NA), dffun = function(k, dfargs) Inf, dfargs = list()
  )
}

without_thresholds <- "These leave out the thresholds, so they are not the chances of any rating"

# With cs(), each threshold has its own predictor.
is_by_threshold <- function(fit, dpar) {
  !is_joint(fit) && marginal_part(fit, dpar) == "mu" && length(predictors_of(fit$model)[["mu"]]$specific) > 0L
}

# Whether a non-linear formula gives the parameter.
has_formula <- function(fit, resp, dpar) {
  any(vapply(own_fits(fit, resp), function(own) {
    any(lengths(lapply(marginal_dpars(own, marginal_part(own, dpar)), nonlinear_of, model = own$model)) > 0L)
  }, TRUE))
}

# A basis whose coefficients are the predictions at the grid, for what is not linear in the fit's own.
predicted_basis <- function(fit, grid, epred, dpar, options) {
  fits <- own_fits(fit, options$resp)
  labels <- if (!epred) unique(lapply(fits, function(own) link_labels(own, marginal_part(own, dpar))))
  misc <- if (length(labels) == 1L) labels[[1L]] else list()
  predict <- function(...) {
    if (epred) {
      return(posterior_epred(fit, newdata = grid, incl_autocor = FALSE, ...))
    }
    dpar <- if (!identical(dpar, "mu")) dpar
    is_nlpar <- isTRUE(dpar %in% nlpars_of(fits[[1L]]$model))
    posterior_linpred(
      without_offsets(fit, dpar), newdata = grid, dpar = if (!is_nlpar) dpar, nlpar = if (is_nlpar) dpar,
      incl_autocor = FALSE,
      ...
    )
  }
  draws <- tryCatch(do.call(predict, options), suffbayes_data_error = function(e) {
    fail(
      "data", "The reference grid holds each number at its mean, unless `at` gives a value. In the grid: ",
      conditionMessage(e)
    )
  })
  if (anyNA(draws) || ncol(draws) != nrow(grid)) {
    fail("data", "Some rows of the reference grid have no prediction. Choose its values with `at`.")
  }
  if (length(dim(draws)) == 3L) {
    misc$ylevs <- list(rep.meas = dimnames(draws)[[3L]])
  }
  is_whole <- !any(lengths(options[intersect(names(options), draw_choosers)]))
  flat <- structure(matrix(draws, nrow(draws)), n.chains = if (is_whole) fit$settings$chains else 1L)
  # bayestestR swaps in the prior draws of coefficients wherever the names agree.
  colnames(flat) <- paste0("cell", seq_len(ncol(flat)))
  list(
    X = diag(ncol(flat)), bhat = colMeans(flat), V = stats::cov(flat), post.beta = flat, misc = misc,
    nbasis = matrix(NA), dffun = function(k, dfargs) Inf, dfargs = list()
  )
}

without_offsets <- function(x, asked = NULL) {
  if (is_joint(x)) {
    x$submodels <- lapply(x$submodels, without_offsets, asked)
  } else {
    # Those inside a non-linear formula cannot be added afterwards.
    own <- setdiff(names(predictors_of(x$model)), if (!isTRUE(asked %in% inner_names(x$model))) nlpars_of(x$model))
    response_of(x$model)$predictors[own] <- lapply(predictors_of(x$model)[own], `[[<-`, "offsets", NULL)
  }
  x
}
