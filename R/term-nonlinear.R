# A non-linear formula once there are rows: its covariates' columns, its trace for the core, and its predictions.

# A design's `covariates`, if its predictor is non-linear.
with_covariates <- function(design, predictor, variables) {
  terms <- covariate_terms(predictor)
  passed <- passed_covariates(predictor[["nonlinear"]])
  columns <- lapply(terms, function(term) {
    own <- variables[[term$keys]]
    # Whatever the contrasts, a test such as `x > 0` is 1 where it holds.
    term$dummy <- (is.call(own$expression) || term$keys %in% passed) && identical(own$levels, c("FALSE", "TRUE"))
    if (term$keys %in% passed && length(own$levels) && !term$dummy) {
      refuse_passed_factor(own)
    }
    design_columns(list(terms = list(term), intercept = TRUE), variables)[-seq_len(1L + term$dummy)]
  })
  for (term in terms[lengths(columns) != 1L]) {
    fail(
      "formula", quoted(variables[[term$keys]]$label), " must be one number in a non-linear formula, or a factor with ",
      "two levels. Put it in the formula of a non-linear parameter."
    )
  }
  design$covariates <- flatten(columns)
  design
}

# The keys of those that go whole to a function which might read a factor's levels, and would get its contrast.
passed_covariates <- function(nonlinear) {
  of_numbers <- c(plain_functions, "ifelse", setdiff(names(stan_functions), nonlinear$uses))
  passed <- function(code, is_passed) {
    if (!is.call(code)) {
      return(if (is_passed && is.name(code)) as.character(code))
    }
    # These may hand on what they are given.
    is_passed <- !is_call_to(code, of_numbers) || is_passed && is_call_to(code, c("(", "ifelse"))
    unlist(lapply(as.list(code)[-1L], passed, is_passed))
  }
  nonlinear$keys[setdiff(argument_names(nonlinear), nonlinear$inner) %in% passed(nonlinear$expression, FALSE)]
}

refuse_passed_factor <- function(variable) {
  fail(
    "formula", "A function in a non-linear formula cannot be given the factor ", quoted(variable$label), ", since it ",
    "gets numbers alone. Give it a test instead, such as ", variable$label, " == ", deparse(variable$levels[1L]), "."
  )
}

covariate_values <- function(x, name, frame, rows = seq_len(nrow(frame))) {
  columns <- x$blueprint$designs[[name]][["covariates"]]
  lapply(columns, function(column) c(design_matrix(list(column), x$blueprint$variables, frame, rows)))
}

formula_function <- function(model, name) {
  own <- nonlinear_of(model, name)
  stans <- lapply(stan_functions[!names(stan_functions) %in% own$uses], `environment<-`, baseenv())
  arguments <- sapply(argument_names(own), function(name) NULL)
  as.function(c(arguments, list(own$expression)), list2env(stans, parent = model$env))
}

# Of one row.
formula_trace <- function(model, name) {
  f <- formula_function(model, name)
  argument <- function(name) new_traced(record("argument", list(), 1L))
  trace_of(
    do.call(traceable(f), lapply(names(formals(f)), argument)), paste("The non-linear formula of", quoted(name)),
    " It is taken row by row, so put numbers that differ between rows in a column."
  )
}

# A user's function is given one row at a time, so one that was written for whole columns must not pool them.
check_no_pooling <- function(name, problem) {
  f <- formula_function(problem$model, name)
  body(f) <- for_whole_columns(body(f))
  cells <- problem$statistics$cells
  rows <- unique(round(seq(1, nrow(cells), length.out = 20L)))
  covariates <- covariate_values(problem, name, cells, rows)
  for (size in c(1, 1e-3)) {
    inner <- lapply(seq_along(nonlinear_of(problem$model, name)$inner), function(k) size * (0.6 + 0.3 * sin(k + rows)))
    run <- function(f) attempt(as.double(do.call(f, c(inner, covariates))))
    together <- run(f)
    apart <- run(function(...) mapply(f, ...))
    if (length(together) == length(rows) && length(apart) == length(rows) && !isTRUE(all.equal(together, apart))) {
      fail(
        "unsupported", "The non-linear formula of ", quoted(name), " is taken row by row, but it calls a function ",
        "whose value in a row depends on the other rows. Write a part such as `x - mean(x)` in the formula itself, ",
        "use pmax() for max(), or use suff_program()."
      )
    }
  }
}

nonlinear_slots <- function(x) {
  Filter(function(name) length(nonlinear_of(x$model, name)) > 0L, intersect(core_slots(x), names(x$blueprint$designs)))
}

core_traces_of_formulas <- function(x) {
  flatten(
    lapply(submodels_of(x), function(own) lapply(nonlinear_slots(own), formula_trace, model = own$model))
  )
}

# For a response that comes after so many others, and whose cells are these `rows` of its own.
core_formulas <- function(x, before = 0L, rows = seq_len(nrow(x$statistics$cells))) {
  lapply(nonlinear_slots(x), function(name) {
    target <- slot_places(x, name)
    inner <- slot_places(x, nonlinear_of(x$model, name)$inner)
    list(
      response = before + target$response, parameter = target$parameter, holder = before + c(inner$response, 1L)[1L],
      inner = inner$parameter, covariates = covariate_values(x, name, x$statistics$cells, rows)
    )
  })
}

# Refuses an expression that cannot be traced before any sampling, and says which parameters have no prior.
check_nonlinear <- function(problem, prior_only) {
  core_traces_of_formulas(problem)
  lapply(nonlinear_slots(problem), check_no_pooling, problem)
  parameters <- problem$parameters
  own <- which(parameters$class == "b" & parameters$dpar %in% nlpars_of(problem$model))
  flat <- unique(parameters$dpar[own[flat_priors(parameters, own)]])
  if (length(flat) && !prior_only) {
    inform(
      "prior", "The non-linear parameter ", quoted(flat), " has coefficients with flat priors, so there may be no ",
      "posterior. Set a prior, such as prior(normal(0, 10), nlpar = ", flat[1L], ")."
    )
  }
}

# What a block of rows adds to a slot, as the core takes group effects.
formula_evaluator <- function(name, prediction) {
  fit <- prediction$fit
  trace <- formula_trace(fit$model, name)
  inner <- lapply(nonlinear_of(fit$model, name)$inner, predictor_draws, prediction)
  function(rows, effects) {
    arguments <- c(lapply(inner, function(own) own(rows, effects)), covariate_values(fit, name, prediction$frame, rows))
    request <- list(
      formula = trace, arguments = lapply(arguments, c), rows = length(prediction$draws), cols = length(rows)
    )
    list(z = rep(1, length(rows)), column = seq_along(rows), draws = c(core("apply_formula", request)))
  }
}
