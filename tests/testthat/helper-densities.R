# Log posteriors written row by row with R's own densities, to compare exactly with those of suff_model().

prior_densities <- list(
  normal = function(x, mean, sd) dnorm(x, mean, sd, log = TRUE),
  std_normal = function(x) dnorm(x, log = TRUE),
  student_t = function(x, df, centre, scale) dt((x - centre) / scale, df, log = TRUE),
  cauchy = function(x, centre, scale) dcauchy(x, centre, scale, log = TRUE),
  double_exponential = function(x, centre, scale) dexp(abs(x - centre), 1 / scale, log = TRUE),
  logistic = function(x, centre, scale) dlogis(x, centre, scale, log = TRUE),
  exponential = function(x, rate) dexp(x, rate, log = TRUE),
  gamma = function(x, shape, rate) dgamma(x, shape, rate, log = TRUE),
  inv_gamma = function(x, shape, scale) dgamma(1 / x, shape, scale, log = TRUE) - 2 * log(x),
  lognormal = function(x, mean, sd) dlnorm(x, mean, sd, log = TRUE),
  gumbel = function(x, centre, scale) dexp(exp((centre - x) / scale), log = TRUE) - x / scale,
  skew_normal = function(x, centre, scale, slant) {
    dnorm(x, centre, scale, log = TRUE) + pnorm(slant * (x - centre) / scale, log.p = TRUE)
  },
  exp_mod_normal = function(x, mean, sd, rate) pnorm(x, mean + rate * sd^2, sd, log.p = TRUE) - rate * x,
  skew_double_exponential = function(x, centre, scale, tau) -2 * (x - centre) * (tau - (x < centre)) / scale,
  von_mises = function(x, centre, kappa) kappa * cos(x - centre),
  chi_square = function(x, df) dchisq(x, df, log = TRUE),
  inv_chi_square = function(x, df) dchisq(1 / x, df, log = TRUE) - 2 * log(x),
  scaled_inv_chi_square = function(x, df, scale) dchisq(df * scale^2 / x, df, log = TRUE) - 2 * log(x),
  weibull = function(x, shape, scale) dweibull(x, shape, scale, log = TRUE),
  frechet = function(x, shape, scale) dweibull(1 / x, shape, 1 / scale, log = TRUE) - 2 * log(x),
  rayleigh = function(x, scale) log(x) - x^2 / (2 * scale^2),
  loglogistic = function(x, scale, shape) (shape - 1) * log(x) - 2 * log1p((x / scale)^shape),
  pareto = function(x, least, shape) -(shape + 1) * log(x),
  pareto_type_2 = function(x, start, scale, shape) -(shape + 1) * log1p((x - start) / scale),
  # The series for long times alone, taken far enough to serve at short ones. There it can round to below zero.
  wiener = function(x, separation, delay, bias, drift) {
    k <- 1:60
    decay <- (pi / separation)^2 / 2
    series <- exp(-outer(x - delay, decay * (k^2 - 1))) %*% (k * sin(k * pi * (1 - bias)))
    log(pmax(c(series), 0) * (x - delay > 0.005 * separation^2)) - (decay + drift^2 / 2) * x
  },
  beta = function(x, a, b) dbeta(x, a, b, log = TRUE),
  beta_proportion = function(x, mean, kappa) dbeta(x, mean * kappa, (1 - mean) * kappa, log = TRUE),
  uniform = function(x, lower, upper) dunif(x, lower, upper, log = TRUE),
  flat = function(x) 0 * x,
  lkj = function(x, eta) (eta - 1) * log(det(x))
)

# The log density at each of `x` under a prior written as set_prior() takes it, up to a constant.
log_priors <- function(text, x) {
  call <- as.list(str2lang(text))
  do.call(prior_densities[[as.character(call[[1]])]], c(list(x), lapply(call[-1], eval)))
}

log_prior <- function(text, x) sum(log_priors(text, x))

# From the correlations above the diagonal, column by column.
correlation_matrix <- function(values) {
  upper <- diag((1 + sqrt(1 + 8 * length(values))) / 2) / 2
  upper[upper.tri(upper)] <- values
  upper + t(upper)
}

# Of independent columns of residuals, less the constant.
normal_log_density <- function(residuals, covariance) {
  -(sum(residuals * solve(covariance, residuals)) + NCOL(residuals) * c(determinant(covariance)$modulus)) / 2
}

differentiate <- function(f, x, step = 1e-5) {
  sapply(seq_along(x), function(j) (f(replace(x, j, x[j] + step)) - f(replace(x, j, x[j] - step))) / (2 * step))
}

# Nearer where a link has a wall.
points_near_start <- function(model) {
  lapply(1:4, function(k) {
    step <- 0.4 * sin(k * seq_along(model$start) + k)
    while (model$log_density(model$start + 2 * step) == -Inf) step <- step / 2
    model$start + step
  })
}

# The model's density must be `log_posterior` of its parameters times the Jacobian of constrain(). That is found by
# differences, so nothing here knows which coordinates the model uses. `fixed` names the constant parameters.
expect_density <- function(model, log_posterior, fixed = NULL, label = "the density") {
  free <- function(x) {
    p <- model$constrain(x)
    p[setdiff(names(p), fixed)]
  }
  points <- points_near_start(model)
  gaps <- vapply(points, function(x) {
    jacobian <- matrix(differentiate(free, x), ncol = length(x))
    model$log_density(x) - log_posterior(model$constrain(x)) - c(determinant(jacobian)$modulus)
  }, 0)
  expect_lt(diff(range(gaps)), 1e-6, label = paste("the error in", label))
  x <- points[[1]]
  extrapolated <- (4 * differentiate(model$log_density, x) - differentiate(model$log_density, x, 2e-5)) / 3
  expect_equal(model$gradient(x), extrapolated, tolerance = 1e-6, label = label)
  expect_equal(free(model$unconstrain(model$constrain(x))), free(x), label = label)
}

# Of the draws b_Intercept, b_x and b_z, or of those with another prefix.
predictor_of <- function(p, d, prefix = "b_") c(cbind(1, d$x, d$z) %*% p[paste0(prefix, c("Intercept", "x", "z"))])

coefficient_priors <- function(...) {
  set_prior("student_t(5, 0.4, 0.8)", "Intercept", ...) + set_prior("normal(0.1, 0.6)", ...)
}

# The intercept's prior is on the predictor's mean over the rows.
coefficient_log_prior <- function(p, d, prefix = "b_") {
  log_prior("student_t(5, 0.4, 0.8)", mean(predictor_of(p, d, prefix))) +
    log_prior("normal(0.1, 0.6)", p[paste0(prefix, c("x", "z"))])
}

named_like <- function(p, pattern) p[grepl(pattern, names(p))]

group_priors <- function(correlated) {
  c(set_prior("gamma(3, 4)", "sd"), if (correlated) set_prior("lkj(2.5)", "cor"))
}

# One grouping's covariance of effects and its log prior.
group_covariance <- function(p, group) {
  sds <- named_like(p, paste0("^sd_", group, "__"))
  given <- named_like(p, paste0("^cor_", group, "__"))
  correlation <- if (length(given)) correlation_matrix(given) else diag(length(sds))
  list(
    matrix = correlation * tcrossprod(sds),
    log_prior = log_prior("gamma(3, 4)", sds) + log_prior("lkj(2.5)", correlation)
  )
}
