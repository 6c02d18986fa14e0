test_that("every Gaussian method has its posterior, with the effects integrated out", {
  d <- transform(mixed_table(48), within = paste(h, b))
  common <- list(
    priors = set_prior("inv_gamma(3, 2)", "sigma"), variance = function(p) p[["sigma"]]^2,
    log_prior = function(p) log_prior("inv_gamma(3, 2)", p[["sigma"]])
  )
  known <- list(variance = function(p) d$s^2, log_prior = function(p) 0)
  both <- replace(common, "variance", list(function(p) p[["sigma"]]^2 + d$s^2))
  predicted <- list(
    priors = coefficient_priors(dpar = "sigma"), variance = function(p) exp(2 * predictor_of(p, d, "b_sigma_")),
    log_prior = function(p) coefficient_log_prior(p, d, "b_sigma_")
  )
  cases <- list(
    list(y ~ x + z + (1 | g), common, g = ~1),
    list(y ~ x + z + (x + z + s | h), common, h = ~ x + z + s),
    list(y ~ x + z + (x || g), common, g = ~x),
    list(y ~ x + z + (x | h) + (1 | within), common, h = ~x, within = ~1),
    list(y ~ x + z + (x | g) + (0 + z | h) + (1 | f), common, g = ~x, h = ~ 0 + z, f = ~1),
    list(y | se(s) ~ x + z, known),
    list(y | se(s) ~ x + z + (x | g), known, g = ~x),
    list(y | se(s, sigma = TRUE) ~ x + z, both),
    list(y | se(s, sigma = TRUE) ~ x + z + (1 | g) + (1 | h), both, g = ~1, h = ~1),
    list(list(y ~ x + z, sigma ~ x + z), predicted),
    list(list(y ~ x + z + (x | g), sigma ~ x + z), predicted, g = ~x)
  )
  for (case in cases) {
    noise <- case[[2]]
    groups <- case[-(1:2)]
    label <- deparse1(case[[1]])
    correlated <- grepl("\\(x[^|]*\\| ", label)
    priors <- c(coefficient_priors(), noise$priors, if (length(groups)) group_priors(correlated))
    expect_density(suff_model(case[[1]], d, prior = priors), label = label, function(p) {
      covariance <- diag(noise$variance(p), nrow(d))
      total <- coefficient_log_prior(p, d) + noise$log_prior(p)
      for (group in names(groups)) {
        z <- model.matrix(groups[[group]], d)
        effects <- group_covariance(p, group)
        covariance <- covariance + outer(d[[group]], d[[group]], "==") * z %*% effects$matrix %*% t(z)
        total <- total + effects$log_prior
      }
      total + normal_log_density(d$y - predictor_of(p, d), covariance)
    })
  }
})

# suff_model() keeps every coefficient, but the sampler integrates out those with flat priors.
test_that("the density that is sampled gives up a degree of freedom for each flat coefficient", {
  d <- mixed_table(9)
  priors <- flat("Intercept") + set_prior("gamma(4, 3)", "sigma")
  draws <- as.matrix(quick_fit(y ~ x + z, d, prior = priors))
  sigma <- draws[, "sigma"]
  squares <- deviance(lm(y ~ x + z, d))
  of_log_sigma <- -(9 - 3) * log(sigma) - squares / (2 * sigma^2) + dgamma(sigma, 4, 3, log = TRUE) + log(sigma)
  expect_gt(sd(sigma), 0.1)
  expect_lt(diff(range(draws[, "lp__"] - of_log_sigma)), 1e-8)
})

test_that("the density that is sampled has the Jacobian of coefficients in units of their conditional SD", {
  d <- mixed_table(9)
  x <- cbind(d$x, d$z)
  priors <- set_prior("normal(0.1, 0.6)") + set_prior("gamma(4, 3)", "sigma")
  draws <- as.matrix(quick_fit(y ~ 0 + x + z, d, prior = priors))
  expected <- apply(draws, 1, function(p) {
    slopes <- p[c("b_x", "b_z")]
    sigma <- p[["sigma"]]
    sum(dnorm(d$y, x %*% slopes, sigma, log = TRUE)) + log_prior("normal(0.1, 0.6)", slopes) +
      log_prior("gamma(4, 3)", sigma) + log(sigma) - log(det(crossprod(x) / sigma^2 + diag(2) / 0.6^2)) / 2
  })
  expect_gt(sd(draws[, "sigma"]), 0.1)
  expect_lt(diff(range(draws[, "lp__"] - expected)), 1e-8)
})
