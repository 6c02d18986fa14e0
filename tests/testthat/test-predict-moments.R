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
