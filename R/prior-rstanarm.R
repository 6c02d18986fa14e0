# rstanarm's `prior`, `prior_intercept` and `prior_aux` as rows of a table of priors.

is_rstanarm_prior <- function(x) is.list(x) && !is.data.frame(x) && is_string(x[["dist"]])

# `given` is a named list of those arguments; a NULL in it is flat, as in rstanarm.
rstanarm_priors <- function(given, problem, parameters) {
  if (is_multivariate(problem)) {
    fail("unsupported", "rstanarm's priors are not supported with several responses. Use prior().")
  }
  statistics <- problem$statistics
  spread <- function(x) {
    centred <- x - outer(statistics$ones, drop(crossprod(statistics$ones, x)) / sum(statistics$ones^2))
    sqrt(colSums(centred^2) / sum(statistics$ones^2) * statistics$observations / (statistics$observations - 1))
  }
  response <- if (record_of(problem$model)$engine == "gaussian") spread(statistics$y) else 1
  predictors <- spread(statistics$x)
  predictors[predictors <= 1e-12 * abs(statistics$means)] <- 1
  classes <- c(prior = "b", prior_intercept = "Intercept", prior_aux = record_of(problem$model)$second %||% "shape")
  tables <- lapply(names(given), function(argument) {
    coef <- if (argument == "prior") parameters$coef[parameters$class == "b" & parameters$dpar == ""] else ""
    if (!length(coef)) {
      return(set_prior("flat", "b"))
    }
    units <- response / if (argument == "prior") predictors[match(coef, problem$blueprint$mean$names)] else 1
    set_prior(rstanarm_distribution(given[[argument]], argument, units), classes[[argument]], coef)
  })
  do.call(c, tables)
}

# One distribution for each of `units`, the factors by which `autoscale` multiplies the scale.
rstanarm_distribution <- function(prior, argument, units) {
  if (is.null(prior)) {
    return(rep("flat", length(units)))
  }
  if (!is_rstanarm_prior(prior) || !prior$dist %in% c("normal", "t", "laplace", "exponential")) {
    fail(
      "unsupported", "`", argument, "` must be rstanarm's normal(), student_t(), cauchy(), laplace() or exponential()",
      if (is_rstanarm_prior(prior)) paste0(", not ", prior$dist, "()"), "."
    )
  }
  if (!all(lengths(prior[c("df", "location", "scale")]) %in% c(0L, 1L, length(units)))) {
    fail(
      "prior", "`", argument, "` must have one value, or one for each of the ", counted(length(units), "coefficient"),
      "."
    )
  }
  scale <- (prior[["scale"]] %||% 2.5) * if (isTRUE(prior$autoscale)) units else rep(1, length(units))
  switch(
    prior$dist,
    normal = sprintf("normal(%.10g, %.10g)", prior$location, scale),
    t = sprintf("student_t(%.10g, %.10g, %.10g)", prior$df, prior$location, scale),
    laplace = sprintf("double_exponential(%.10g, %.10g)", prior$location, scale),
    exponential = sprintf("exponential(%.10g)", 1 / scale)
  )
}
