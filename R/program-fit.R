# Samples a `suffbayes_model`.
#
# A program's fit has the draws, settings and diagnostics of any fit, and its `program`, but no formula: its `model`
# has no responses. Its parameters have the class "declared" or "generated" and, from Stan, "transformed", "data" or
# "prior".

is_program_fit <- function(x) inherits(x, "suffbayes_program_fit")

# `given` names the arguments of fit_suff() that were given.
refuse_beside_model <- function(given) {
  describing <- c(
    "data", "family", "prior", "weights", "offset", "subset", "na.action", "cov_by",
    setdiff(honoured_arguments, c("file", "file_refit", "init", "adapt_delta", "prior_PD"))
  )
  if (any(given %in% describing)) {
    fail(
      "argument", quoted(intersect(given, describing)), " does not apply to a model from suff_program(), ",
      "suff_stan() or suff_model(), which has its data and priors already. Remove it."
    )
  }
}

# `name` is what the caller calls the model.
fit_model <- function(model, settings, name) {
  if (is_stan(model[["program"]])) {
    return(fit_stan(model, settings, name))
  }
  refuse_guide(settings)
  if (is.null(model[["program"]])) {
    problem <- environment(model$constrain)$problem
    problem$data_name <- name
    return(replace(fit_problem(problem, settings), "arguments", list(problem$arguments)))
  }
  if (settings$sample_prior != "no") {
    fail(
      "unsupported", "`sample_prior` does not apply to a function, in which the prior cannot be told from the ",
      "likelihood. Write a model without the likelihood."
    )
  }
  program <- model$program
  check_generate(program, unname(model$constrain(model$start)), settings$seed)
  fit <- sample_program(model, settings, name)
  values <- parameter_draws(fit)
  check_at_draws(program, values)
  generated <- with_seed(settings$seed, generated_draws(program, values, splitter(program$declared)))
  with_variables(fit, list(generated), "generated")
}

sample_program <- function(model, settings, name) {
  starts <- program_starts(settings$init, model$program)
  run_with_care(core_settings(settings), function(own) {
    request <- list(settings = own, starts = starts)
    sampled <- ask_traced(model$program, "sample", request, settings$cores, settings$progress)
    if (!is.finite(sum(sampled$values))) {
      order <- value_order(model$program)
      refuse_runaway(declared_names(model$program$declared), sampled$values[, c(order, length(order) + 1L)])
    }
    new_program_fit(model, settings, c(sampled, own["repeats"]), name)
  })
}

# `order` gives each parameter's column among the sampled values, whose last is the log density.
new_program_fit <- function(model, settings, sampled, name, order = value_order(model$program)) {
  names <- as.character(declared_names(model$program$declared))
  draws <- `colnames<-`(sampled$values[, c(order, length(order) + 1L), drop = FALSE], c(names, "lp__"))
  field <- function(name) do.call(rbind, unname(pluck(sampled$modes, name)))[, order, drop = FALSE]
  kept <- c("method", "transitions", "steered", "warmed", "aim", "cost", "repeats", "pareto_k", "hill", "wasted")
  fit <- c(
    list(
      format_version = fit_format_version, program = model, model = list(responses = list()),
      blueprint = list(groupings = list()), parameters = parameter_rows(names, "declared", ""), settings = settings,
      modes = labelled_modes(sampled, names, function() list(centres = field("mean"), sds = field("sd"))),
      data_name = name, draws = draws, variables = stats::setNames(seq_len(ncol(draws)), colnames(draws))
    ),
    sampled[intersect(kept, names(sampled))]
  )
  fit$convergence <- convergence_of(fit)
  structure(fit, class = c("suffbayes_program_fit", "suffbayes_fit"))
}

# Before any variables have been added.
parameter_draws <- function(fit) unname(fit$draws[, -ncol(fit$draws), drop = FALSE])

# Adds the columns of a list of matrices, which have these classes.
with_variables <- function(fit, added, classes) {
  added <- Filter(length, added)
  if (!length(added)) {
    return(fit)
  }
  fit$parameters <- stack_tables(list(fit$parameters, parameter_rows(unlist(lapply(added, colnames)), classes, "")))
  last <- ncol(fit$draws)
  fit$draws <- do.call(cbind, c(list(fit$draws[, -last, drop = FALSE]), added, list(fit$draws[, last, drop = FALSE])))
  fit$variables <- stats::setNames(seq_len(ncol(fit$draws)), colnames(fit$draws))
  fit
}

# A row for each row of `values`, or NULL if nothing is generated.
generated_draws <- function(program, values, parts) {
  if (is.null(program$generate)) {
    return(NULL)
  }
  out <- sizes <- NULL
  draw <- 0L
  explain <- function(e) {
    if (!inherits(e, "suffbayes_error")) {
      fail("program", "`generate` failed at ", point_text(parts(values[draw, ])), ": ", conditionMessage(e))
    }
  }
  withCallingHandlers(error = explain, for (draw in seq_len(nrow(values))) {
    found <- call_with(program$generate, parts(values[draw, ]))
    numbers <- unlist(found, use.names = FALSE)
    if (draw == 1L || !identical(lengths(found), sizes) || !(is.numeric(numbers) || is.logical(numbers))) {
      names <- generated_names(found, names(program$declared), sizes)
      sizes <- lengths(found)
      check_matrix_room(nrow(values), 3 * length(names))
      out <- matrix(NA_real_, length(names), nrow(values), dimnames = list(names, NULL))
    }
    out[, draw] <- numbers
  })
  t(out)
}

# `sizes` are those of any earlier draw.
generated_names <- function(found, taken, sizes) {
  names <- names(found)
  is_numbers <- function(x) is.numeric(x) || is.logical(x)
  if (!is.list(found) || !length(found) || length(setdiff(names, "")) < length(found)) {
    fail("program", "`generate` must give a list of numbers with distinct names, such as list(y_new = ...).")
  }
  faults <- list(
    "is not numbers" = names[!vapply(found, is_numbers, TRUE)],
    "has the name of a parameter" = intersect(names, c(taken, "lp__")),
    "differs in size between draws" = if (!is.null(sizes)) {
      Filter(function(name) !identical(lengths(found)[name], sizes[name]), union(names, names(sizes)))
    },
    "changes its place between draws" = if (!is.null(sizes)) names[1L]
  )
  for (fault in utils::head(names(Filter(length, faults)), 1L)) {
    fail("program", "Of what `generate` gives, ", quoted(faults[[fault]]), " ", fault, ".")
  }
  dims <- lapply(found, function(x) dim(x) %||% if (length(x) != 1L) length(x))
  # A product with a vector is a matrix of one column, and is meant as a vector.
  dims <- lapply(dims, function(own) if (length(own) == 2L && own[2L] == 1L) own[1L][own[1L] != 1L] else own)
  unlist(Map(indexed_names, names, dims), use.names = FALSE)
}

# Whether a saved fit is one of this model, as far as a few values of its functions can tell.
is_fit_of <- function(fit, model, settings) {
  essence <- function(model, settings) {
    if (is_stan(model$program)) {
      return(list(model$program$stan$given, settings[c("sample_prior", "algorithm")]))
    }
    points <- lapply(c(0, 0.01, -0.3), function(step) model$start + step * cos(seq_along(model$start)))
    values <- do.call(rbind, lapply(points, model$constrain))
    generated <- with_seed(
      1L, attempt(generated_draws(model$program, unname(values), splitter(model$program$declared)))
    )
    list(values, lapply(points, model$log_density), generated, settings[c("sample_prior", "algorithm")])
  }
  if (is.null(model[["program"]])) {
    return(!is_program_fit(fit) && is_same_fit(fit, environment(model$constrain)$problem, settings))
  }
  is_program_fit(fit) && identical(essence(fit$program, fit$settings), essence(model, settings))
}

model_name <- function(expression, model) {
  unnamed <- if (is_stan(model[["program"]])) "a Stan program" else "a function"
  if (is.name(expression)) as.character(expression) else unnamed
}
