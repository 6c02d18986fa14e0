# Levels with both outcomes, and `empty` ones with no success.
with_empty <- function(empty) {
  data.frame(k = gl(empty + 2L, 8), y = c(rep(0:1, 8), rep(0, 8 * empty)), x = sin(seq_len(8 * empty + 16)))
}

test_that("complete separation is refused under flat priors only", {
  d <- mixed_table()
  expect_refusal(fit(I(x > 0.3) ~ x, d, bernoulli()), "Separation: `x`", "improper")
  expect_identical(verdict(I(x > 0.3) | weights(1e-9) ~ x + f, d, bernoulli("cloglog")), "refused")
  expect_identical(verdict(b | weights(1e-9) ~ x + f, d, bernoulli("cloglog")), "proper")
  expect_gt(means(fit(I(x > 0.3) ~ x, d, bernoulli(), prior(normal(0, 2.5))), "b_x"), 5)
  expect_lt(means(quick_fit(I(0 * count) ~ 1, d, poisson()), "b_Intercept"), -4)
})

test_that("each empty level takes one from the degrees of freedom of the intercept's prior", {
  for (family in list(bernoulli(), bernoulli("probit"), poisson(), negbinomial())) {
    judge <- function(empty, ...) verdict(y ~ x + k, with_empty(empty), family, ...)
    expect_identical(vapply(c(0, 1, 3, 4), judge, ""), c("proper", "warned", "warned", "refused"))
    cauchy <- prior(cauchy(0, 1), class = Intercept)
    expect_identical(c(judge(1, cauchy), judge(2, cauchy)), c("warned", "refused"))
    expect_identical(judge(1, flat("Intercept")), "refused")
    expect_identical(judge(4, prior(normal(0, 5), class = Intercept)), "proper")
    expect_refusal(fit(y ~ 0 + k, with_empty(1), family), "Separation: `k3`", "improper")
  }
  # One level without successes and one without failures can move in step and leave the intercept alone.
  expect_identical(verdict(I(y | k == 4) ~ k, with_empty(2), bernoulli()), "refused")
})

test_that("a bound stops only the directions that cross it", {
  bounded <- function(...) verdict(y ~ 0 + k, with_empty(2), bernoulli(), set_prior("flat", ...))
  expect_identical(bounded(lb = -9), "proper")
  expect_identical(bounded(ub = 9), "refused")
  expect_identical(bounded(coef = "k3", lb = -9), "refused")
})

test_that("an empty level has the posterior that quadrature gives", {
  d <- data.frame(k = rep(c("a", "b"), c(6, 12)), y = c(1, 3, 0, 2, 2, 1, rep(0, 12)))
  said <- capture_warnings(f <- fit(y ~ k, d, poisson(), iter = 11000, warmup = 1000))
  expect_match(said[1], "only the prior of `Intercept`")
  intercept <- f$parameters$prior[[1]]$parameters
  slope <- seq(-400, 5, by = 0.05)
  mass <- colSums(outer(seq(-2, 2, by = 0.02), slope, function(a, b) {
    exp(9 * a - 6 * exp(a) - 12 * exp(a + b)) * dt((a + 2 / 3 * b - intercept[2]) / intercept[3], 3)
  }))
  quartiles <- slope[findInterval(c(0.25, 0.5, 0.75), cumsum(mass) / sum(mass))]
  expect_within(ecdf(as.matrix(f)[, "b_kb"])(quartiles), c(0.25, 0.5, 0.75), 0.04)
})
