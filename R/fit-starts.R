# The user's `init` as labelled starts, with NaN for what is not given.

core_starts <- function(problem, init) {
  if (!length(init)) {
    return(NULL)
  }
  places <- start_places(problem)
  unknown <- setdiff(unlist(lapply(init, names)), names(places))
  if (length(unknown)) {
    inform(
      "init", "`init` for ", quoted(unknown), " is not used. The search for modes starts from coefficients, ",
      "scales and correlations, named as in variables() or as in brms's Stan code."
    )
  }
  starts <- lapply(init, function(start) start_values(problem, start[names(start) %in% names(places)], places))
  list(labels = seq_along(starts[[1L]]), values = do.call(rbind, starts))
}

# The positions in the table of parameters that each name stands for.
start_places <- function(problem) {
  parameters <- problem$parameters
  own <- which(parameters$settable)
  # brms numbers its groupings in the order of their names.
  numbers <- rank(pluck_strings(problem$blueprint$groupings, "name"), ties.method = "first")
  suffix <- ifelse(parameters$class %in% c("sd", "cor"), c(0L, numbers)[parameters$part + 1L], parameters$resp)
  dpar <- ifelse(parameters$class == "sd", "", sub("^(.+)$", "_\\1", parameters$dpar))
  stan <- sub("_$", "", paste0(parameters$class, dpar, "_", suffix))
  in_stan <- parameters$class %in% c("b", "Intercept", "sd", "delta", further_parameters(problem$model)) &
    parameters$settable & !(parameters$class == "b" & parameters$col != 0L) &
    !startsWith(parameters$name, "bs_")
  c(split(own, parameters$name[own]), split(which(in_stan), stan[in_stan]))
}

start_values <- function(problem, start, places) {
  parameters <- problem$parameters
  values <- rep(NaN, length(parameters$name))
  for (name in names(start)) {
    count <- length(places[[name]])
    if (!length(start[[name]]) %in% c(1L, count)) {
      warn("init", "`init` for ", quoted(name), " is not used: it needs ", counted(count, "number"), ".")
      next
    }
    values[places[[name]]] <- start[[name]]
  }
  # A draw's intercept is on the data's own scale, and Stan's is centred, as the core's is.
  intercepts <- which(parameters$class == "Intercept")
  uncentred <- parameters$name[intercepts] %in% names(start)
  centred <- shift_intercepts(problem, matrix(replace(values, is.nan(values), 0), 1L), 1)
  values[intercepts[uncentred]] <- centred[uncentred]
  values <- c(rotate_coefficients(problem, matrix(values, 1L)))
  is_correlation <- parameters$class %in% correlation_classes
  lower <- replace(unlist(pluck(parameters$prior, "lower")), is_correlation, -1)
  upper <- replace(unlist(pluck(parameters$prior, "upper")), is_correlation, 1)
  is_constant <- pluck_strings(parameters$prior, "name") == "constant"
  outside <- which((values <= lower | values >= upper) & !is_constant)
  if (length(outside)) {
    warn("init", "`init` for ", quoted(parameters$name[outside]), " is not used: it must lie inside the bounds.")
  }
  replace(values, c(outside, which(is_constant)), NaN)
}
