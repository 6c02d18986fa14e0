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

test_that("each family's predictions have the mean and variance that its parameters imply", {
  withr::local_seed(1)
  d <- mixed_table(20)
  eta <- 0.4
  second <- 0.6
  mu <- exp(eta)
  cases <- list(
    list(y ~ 1, gaussian(), "sigma", eta, second^2),
    list(y | se(s, sigma = TRUE) ~ 1, gaussian(), "sigma", eta, second^2 + d$s[1]^2),
    list(amount ~ 1, lognormal(), "sigma", mu * exp(second^2 / 2), mu^2 * exp(second^2) * expm1(second^2)),
    list(amount ~ 1, Gamma("log"), "shape", mu, mu^2 / second),
    list(count ~ 1, poisson(), NULL, mu, mu),
    list(count ~ 1, negbinomial(), "shape", mu, mu + mu^2 / second),
    list(yes | trials(k) ~ 1, binomial("probit"), NULL, d$k[1] * pnorm(eta), d$k[1] * pnorm(eta) * pnorm(-eta))
  )
  for (case in cases) {
    priors <- set_prior(sprintf("constant(%s)", c(eta, if (length(case[[3]])) second)), c("Intercept", case[[3]]))
    f <- quick_fit(case[[1]], d, case[[2]], priors)
    expect_equal(unique(c(posterior_epred(f, d[1, ]))), case[[4]])
    draws <- c(posterior_predict(f, d[rep(1, 500), ]))
    squares <- (draws - case[[4]])^2
    expect_within(c(mean(draws), mean(squares)), case[4:5], 4.5 * c(sd(draws), sd(squares)) / sqrt(length(draws)))
  }
})

test_that("a new group's effects have each draw's SDs and correlation", {
  withr::local_seed(1)
  priors <- prior(normal(0, 1), class = Intercept) + prior(gamma(3, 1), class = sd)
  f <- fit(y ~ (x | h), mixed_table(40), prior = priors, sample_prior = "only")
  p <- as.matrix(f)
  new <- data.frame(h = "new", x = 0:1)
  effects <- posterior_epred(f, new, allow_new_levels = TRUE) - p[, "b_Intercept"]
  first <- effects[, 1] / p[, "sd_h__Intercept"]
  second <- (effects[, 2] - effects[, 1]) / p[, "sd_h__x"]
  rho <- p[, "cor_h__Intercept__x"]
  expect_quantiles(first, qnorm)
  expect_quantiles((second - rho * first) / sqrt(1 - rho^2), qnorm)
  expect_within(coef(lm(I(first * second) ~ rho))[2], 1, 0.15)
})
