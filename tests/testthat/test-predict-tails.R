# The linear predictor of these fits is exactly `eta`.
tail_fit <- function(formula, family, ...) {
  d <- data.frame(y = 1, n = 2, s = 1, eta = c(0.1, 0.2))
  quick_fit(formula, d, family, c(prior(constant(1), coef = eta), ...), sample_prior = "only")
}

expect_log_lik <- function(f, y, eta, want) {
  got <- log_lik(f, data.frame(y = y, n = 3, s = 2, eta = eta), draw_ids = 1)[1, ]
  expect_identical(is.finite(got), is.finite(want))
  expect_identical(got[!is.finite(want)], want[!is.finite(want)])
  expect_within(got[is.finite(want)], want[is.finite(want)], 1e-10 * abs(want[is.finite(want)]) + 1e-300)
}

far <- c(-1e6, -3000, -720, -700, -45, -9, 3, 9, 45, 700, 709.5, 720, 3000, 1e6)

test_that("binary rows keep their true log likelihood in both tails", {
  logs <- list(
    logit = cbind(plogis(far, log.p = TRUE), plogis(-far, log.p = TRUE)),
    probit = cbind(pnorm(far, log.p = TRUE), pnorm(-far, log.p = TRUE)),
    cloglog = cbind(ifelse(far < -40, far, pexp(exp(far), log.p = TRUE)), -exp(far))
  )
  for (link in names(logs)) {
    f <- tail_fit(y ~ 0 + eta, bernoulli(link))
    expect_log_lik(f, 1, far, logs[[link]][, 1])
    expect_log_lik(f, 0, far, logs[[link]][, 2])
    expect_log_lik(tail_fit(y | trials(n) ~ 0 + eta, binomial(link)), 2, far, c(log(3) + logs[[link]] %*% 2:1))
  }
})

test_that("counts and amounts keep their true log likelihood in both tails", {
  shape <- prior(constant(0.5), class = shape)
  for (y in c(0, 4)) {
    expect_log_lik(tail_fit(y ~ 0 + eta, poisson()), y, far, y * far - exp(far) - lfactorial(y))
    expect_log_lik(
      tail_fit(y ~ 0 + eta, negbinomial(), shape), y, far,
      lgamma(y + 0.5) - lgamma(0.5) - lfactorial(y) + y * plogis(far - log(0.5), log.p = TRUE) +
        0.5 * plogis(log(0.5) - far, log.p = TRUE)
    )
  }
  expect_log_lik(
    tail_fit(y ~ 0 + eta, Gamma("log"), shape), 4, far,
    0.5 * (log(0.5) - far) - 0.5 * log(4) - 2 * exp(-far) - lgamma(0.5)
  )
  expect_equal(c(posterior_epred(tail_fit(y ~ 0 + eta, poisson()), data.frame(eta = far), draw_ids = 1)), exp(far))
})

test_that("normal rows keep their true log likelihood at any sigma", {
  sigma <- prior(constant(1), coef = eta, dpar = sigma)
  plain <- tail_fit(list(y ~ 0 + eta, sigma ~ 0 + eta), gaussian(), sigma)
  expect_log_lik(plain, far, far, dnorm(0, log = TRUE) - far)
  expect_log_lik(plain, far + 1, far, dnorm(exp(-far), log = TRUE) - far)
  log_total <- log(2) - 0.5 * plogis(2 * (log(2) - far), log.p = TRUE)
  with_se <- tail_fit(list(y | se(s, sigma = TRUE) ~ 0 + eta, sigma ~ 0 + eta), gaussian(), sigma)
  expect_log_lik(with_se, far + 1, far, dnorm(exp(-log_total), log = TRUE) - log_total)
  lognormal <- tail_fit(y ~ 0 + eta, lognormal(), prior(constant(2), class = sigma))
  expect_log_lik(lognormal, 4, far, dlnorm(4, far, 2, log = TRUE))
})
