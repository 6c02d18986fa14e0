# Refuses a posterior that does not exist because the formula for sigma can send some rows' sigma to zero or infinity.
#
# A power of sigma is an exponential in its coefficients. So a likelihood that grows overcomes any prior with heavier
# tails than that, and one that levels off leaves the priors' own tails.

check_sigma_coefficients <- function(problem) {
  priors <- problem$parameters$prior[coefficient_positions(problem$parameters, name = "sigma")]
  if (has_light_tails(priors)) {
    return(invisible())
  }
  statistics <- problem$statistics
  design <- statistics$designs$sigma$x
  flat <- flat_coefficients(problem)
  level <- list()
  for (set in term_sets(statistics$classes, predictors_of(problem$model)$sigma$terms, length(priors))) {
    shrinking <- if (response_of(problem$model)$se_sigma) 0 else exact_surplus(problem, set$classes)
    is_light <- is_improper_index(sum(statistics$count[set$classes]) - sum(flat))
    growing <- if (is_light) -spare_weight(statistics, flat, set$classes) else -Inf
    direction <- if (max(shrinking, growing) > -1e-8) isolating_direction(design, set$classes)
    if (is.null(direction)) {
      next
    }
    if (escapes(priors, -direction, shrinking)) {
      refuse_sigma(problem, set, "zero")
    }
    if (escapes(priors, direction, growing)) {
      refuse_sigma(problem, set, "infinite")
    }
    if (abs(shrinking) <= 1e-8) {
      level <- c(level, list(c(set, list(direction = -direction))))
    }
  }
  check_level_sets(problem, level, priors)
}

has_light_tails <- function(priors) all(pluck_strings(priors, "name") %in% c("normal", "constant"))

# The sets of classes or cells that `width` coefficients might single out: all, and those at each value of a term.
term_sets <- function(classes, terms, width) {
  keys <- unique(c(list(character()), pluck(terms, "keys")))
  sets <- lapply(keys, function(keys) {
    index <- index_cells(classes[keys], nrow(classes))
    lapply(if (length(index$first) <= width + 1L) seq_along(index$first), function(cell) {
      list(classes = index$cell == cell, keys = keys)
    })
  })
  sets <- unlist(sets, recursive = FALSE)
  sets[!duplicated(pluck(sets, "classes"))]
}

# The change in the coefficients that raises log sigma by one in these classes alone, if there is one.
isolating_direction <- function(design, classes) {
  direction <- qr.coef(qr(design), as.double(classes))
  direction[is.na(direction) | abs(direction) * column_norms(design) < 1e-9] <- 0
  if (max(abs(design %*% direction - classes)) < 1e-7) direction
}

# Whether the mass is infinite along a direction in which the log likelihood rises at the rate `growth`.
escapes <- function(priors, direction, growth) {
  moving <- direction != 0
  rate <- sum(abs(direction[moving]) * unlist(Map(tail_rate, priors[moving], sign(direction[moving]))))
  is_tie <- abs(growth - rate) <= 1e-8
  if (is_tie && rate == 0) all(tail_indices(priors[moving], sign(direction[moving])) < 0) else is_tie || growth > rate
}

# In these sets the likelihood levels off as sigma shrinks, and a prior that is proper leaves a long tail.
check_level_sets <- function(problem, sets, priors) {
  sets <- Filter(function(set) is.finite(level_index(list(set), priors)), sets)
  if (!length(sets)) {
    return(invisible())
  }
  # No sampler follows such a tail far, since it ends in a funnel or in sigmas that rounding cannot tell from zero.
  if (!response_of(problem$model)$se_sigma && any(vapply(priors, is_improper, TRUE))) {
    lost <- Find(function(set) exact_surplus(problem, set$classes, with_effects = FALSE) > -1e-8, sets) %||%
      reachable_plateau(problem, sets)
    if (!is.null(lost)) {
      refuse_sigma(problem, lost, "zero", is_improper = FALSE)
    }
  }
  # Sets that can shrink together span a cone, which may be too wide for the priors.
  joined <- list()
  for (set in sets) {
    classes <- Reduce(`|`, pluck(joined, "classes"), set$classes)
    if (response_of(problem$model)$se_sigma || exact_surplus(problem, classes) > -1e-8) joined <- c(joined, list(set))
  }
  if (is_improper_index(level_index(joined, priors))) {
    warn(
      "improper", "The posterior is improper, though the draws may not show it: the likelihood levels off as sigma ",
      "goes to zero", describe_set(problem, joined[[1L]]), " and elsewhere. Put normal priors on sigma's coefficients."
    )
  }
}

level_index <- function(sets, priors) {
  directions <- do.call(cbind, pluck(sets, "direction"))
  heaviest <- function(j) min(tail_indices(priors[c(j, j)], sign(range(directions[j, directions[j, ] != 0]))))
  cone_index(vapply(which(rowSums(directions != 0) > 0), heaviest, 0), qr(directions)$rank)
}

# Group effects can stand in for the sigma of a set in which no level repeats, though mostly so badly that no chain
# goes there. This gives the first set whose plateau is high enough to hold some percent of the mass.
reachable_plateau <- function(problem, sets) {
  effects <- effect_counts(problem$blueprint)
  if (sum(effects) - max(effects) > 200 || has_special_terms(problem)) {
    return(NULL)
  }
  model <- model_functions(problem)
  peak <- nearest_peak(model, model$start)
  design <- problem$statistics$designs$sigma
  values <- table_values(problem, model$constrain(peak$x), FALSE)
  own <- coefficient_positions(problem$parameters, name = "sigma")
  log_sigma <- design$x %*% rotate_coefficients(problem, matrix(values, 1L))[own] + design$offset
  is_reachable <- function(set) {
    design$x[set$classes, ] <- 0
    design$offset[set$classes] <- max(log_sigma) - 6
    problem$statistics$designs$sigma <- design
    nearest_peak(model_functions(problem), peak$x)$height > peak$height - 5
  }
  Find(is_reachable, sets)
}

nearest_peak <- function(model, from) {
  slope <- model$gradient(from)
  curvature <- vapply(seq_along(from), function(j) {
    step <- 1e-4 * (abs(from[j]) + 0.01)
    abs(model$gradient(replace(from, j, from[j] + step))[j] - slope[j]) / step
  }, 0)
  best <- tryCatch(
    suppressWarnings(stats::nlminb(
      from, function(x) -model$log_density(x), function(x) -model$gradient(x),
      scale = sqrt(pmax(curvature, 1 / (abs(from) + 1)^2))
    )),
    error = function(e) list(par = from, objective = -model$log_density(from))
  )
  list(x = best$par, height = -best$objective)
}

describe_set <- function(problem, set) {
  if (length(set$keys)) paste(" where", describe_class(problem, which(set$classes)[1L], set$keys))
}

refuse_sigma <- function(problem, set, limit, is_improper = TRUE) {
  response <- quoted(problem$blueprint$response_labels)
  reason <- if (limit == "infinite") {
    paste("the coefficients with flat priors use up the weight of the rows of", response)
  } else if (response_of(problem$model)$se_sigma) {
    paste("the known errors can account for all the spread of", response)
  } else {
    paste0("the model ", if (length(problem$model$groups)) "with its group effects ", "fits ", response, " exactly")
  }
  fail(
    "improper", "The posterior ", if (is_improper) "is improper" else "has too long a tail to sample", ": ", reason,
    describe_set(problem, set), ", so sigma could be ", limit,
    ". Put normal priors on sigma's coefficients and intercept."
  )
}
