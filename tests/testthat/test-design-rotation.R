test_that("with decomp = \"QR\" the priors are on the coefficients of the rotated columns", {
  d <- transform(mixed_table(30), z = x + z / 4)
  rotated <- function(p, prefix = "b_") {
    root <- qr.R(qr(scale(cbind(d$x, d$z), scale = FALSE)))
    c(root %*% p[paste0(prefix, c("x", "z"))]) * sign(diag(root)) / sqrt(nrow(d) - 1)
  }
  own_prior <- function(p, prefix = "b_") {
    log_prior("student_t(5, 0.4, 0.8)", mean(predictor_of(p, d, prefix))) +
      log_prior("normal(0.1, 0.6)", rotated(p, prefix))
  }
  expect_density(suff_model(bf(count ~ x + z, decomp = "QR"), d, poisson(), coefficient_priors()), function(p) {
    sum(dpois(d$count, exp(predictor_of(p, d)), log = TRUE)) + own_prior(p)
  })
  formula <- bf(y ~ x + z, decomp = "QR") + lf(sigma ~ x + z, decomp = "QR")
  priors <- coefficient_priors() + coefficient_priors(dpar = "sigma")
  expect_density(suff_model(formula, d, prior = priors), function(p) {
    sum(dnorm(d$y, predictor_of(p, d), exp(predictor_of(p, d, "b_sigma_")), log = TRUE)) + own_prior(p) +
      own_prior(p, "b_sigma_")
  })
})

test_that("draws, effects and predictions of a rotated model are those of the plain one under a wide prior", {
  d <- mixed_table()
  wide <- set_prior("normal(0, 100)")
  rotated <- fit(bf(y ~ x + f + (1 | g), decomp = "QR"), d, prior = wide)
  plain <- fit(y ~ x + f + (1 | g), d, prior = wide)
  expect_same_posterior(rotated, plain)
  expect_within(fitted(rotated)[, 1], fitted(plain)[, 1], 0.03)
})

test_that("what a rotation cannot mean is refused", {
  d <- mixed_table()
  expect_refusal(fit(bf(y ~ x + z, decomp = "QR"), d, prior = set_prior("normal(0, 1)", lb = 0)), "bounds", "prior")
  expect_refusal(fit(bf(y ~ x + I(2 * x), decomp = "QR"), d, prior = set_prior("normal(0, 1)")), "I2MUx", "formula")
})
