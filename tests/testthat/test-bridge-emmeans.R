test_that("emmeans gives what it gives for lm() and glm()", {
  skip_if_not_installed("emmeans")
  d <- mixed_table(3000)
  estimates <- function(model, ...) summary(suppressMessages(emmeans::emmeans(model, "f", ...)))[[2]]
  expect_within(estimates(fit(y ~ f * o + poly(x, 2), d)), estimates(lm(y ~ f * o + poly(x, 2), d)), 0.005)
  # As for brms, the offset is that of the mean exposure.
  formula <- count ~ f + x + offset(log(z))
  expect_within(
    estimates(fit(formula, d, poisson()), type = "response"),
    estimates(glm(formula, poisson(), d), type = "response", offset = log(mean(d$z))),
    0.01
  )
  expect_within(
    estimates(fit(log(amount) ~ f, d), type = "response"),
    estimates(lm(log(amount) ~ f, d), type = "response"),
    0.005
  )
  unequal <- fit(list(y ~ x, sigma ~ f), transform(d, y = y * (1 + (f == "q"))))
  expect_equal(
    estimates(unequal, dpar = "sigma", type = "response"),
    fitted(unequal, data.frame(f = c("p", "q", "r")), dpar = "sigma", robust = TRUE)[, 1],
    tolerance = 1e-6
  )
  gap <- d[d$f != "r" | d$o != "low", ]
  expect_identical(
    is.na(summary(suppressMessages(emmeans::emmeans(fit(y ~ f * o, gap), "f")), frequentist = TRUE)$emmean),
    c(FALSE, FALSE, TRUE)
  )
})

test_that("emmeans reads wrapped factors and binomial responses as it does for glm()", {
  skip_if_not_installed("emmeans")
  d <- mixed_table(2000)
  estimates <- function(model, by) summary(suppressMessages(emmeans::emmeans(model, by, type = "response")))[[2]]
  cases <- list(
    w = cbind(k - yes, yes) ~ factor(w) + x, f = cbind(yes, k - yes) ~ f * b + scale(z),
    f = factor(y > 0) ~ f + ordered(w), w = I(y > 0) ~ as.factor(w) + I(z > 2)
  )
  for (i in seq_along(cases)) {
    ours <- estimates(fit(cases[[i]], d, binomial(), iter = 1000), names(cases)[i])
    expect_within(ours, estimates(glm(cases[[i]], binomial(), d), names(cases)[i]), 0.005)
  }
  amounts <- fit(I(amount / 10) ~ f, d, Gamma("log"), iter = 1000)
  expect_within(estimates(amounts, "f"), tapply(d$amount / 10, d$f, mean), 0.002)
  for (formula in c(y ~ relevel(factor(w), "3") + x, y ~ factor(w, labels = c("a", "b", "c")) + x)) {
    expect_within(estimates(fit(formula, d), "w"), estimates(lm(y ~ factor(w) + x, d), "w"), 0.005)
  }
})

test_that("a lognormal's sigma is not taken for a response that was logged", {
  skip_if_not_installed("emmeans")
  f <- quick_fit(list(amount ~ x, sigma ~ f), mixed_table(), lognormal())
  expect_equal(
    summary(emmeans::emmeans(f, "f", dpar = "sigma", type = "response"))[[2]],
    fitted(f, data.frame(f = c("p", "q", "r")), dpar = "sigma", robust = TRUE)[, 1],
    tolerance = 1e-4
  )
})

test_that("epred, re_formula and dpar give what they give for brms", {
  skip_if_not_installed("emmeans")
  table <- function(...) function(model) as.data.frame(summary(emmeans::emmeans(model, ...)))
  expect_as_for_brms(c("logged", "zeros", "rated", "several"), table("f", epred = TRUE))
  expect_as_for_brms(c("mixed", "zeros"), table(c("f", "g"), re_formula = NULL, at = list(z = 1)))
  expect_as_for_brms("zeros", table("f", re_formula = NULL, epred = TRUE))
  expect_as_for_brms("zeros", table("f"))
  expect_as_for_brms("unequal", table("g", re_formula = NULL, dpar = "sigma", type = "response"))
  expect_as_for_brms("zeros", function(model) as.data.frame(summary(emmeans::emtrends(model, "f", "x", epred = TRUE))))
  expect_refusal(emmeans::emmeans(outside_fit("unequal"), "f", epred = TRUE, dpar = "sigma"), "`dpar`", "argument")
})

test_that("emmeans takes the older names that choose draws, which then form one chain", {
  skip_if_not_installed("emmeans")
  model <- quick_fit(breaks ~ wool, warpbreaks)
  for (choice in list(list(nsamples = 7), list(draws = 7), list(subset = 1:7))) {
    means <- do.call(emmeans::emmeans, c(list(model, ~wool), choice))
    expect_identical(c(nrow(means@post.beta), attr(means@post.beta, "n.chains")), c(7L, 1L))
  }
})

test_that("a response that the model lacks is refused", {
  skip_if_not_installed("emmeans")
  expect_refusal(emmeans::emmeans(quick_fit(len ~ supp, ToothGrowth), ~supp, resp = "dose"), "`resp`", "argument")
})

test_that("trials that are not whole are laid to the grid, and `at` sets them", {
  skip_if_not_installed("emmeans")
  model <- quick_fit(incidence | trials(size) ~ period, lme4::cbpp, binomial())
  expect_refusal(emmeans::emmeans(model, ~period, epred = TRUE), "unless `at` gives a value", "data")
  means <- emmeans::emmeans(model, ~period, epred = TRUE, at = list(size = 1))
  expect_equal(means@post.beta[, 1], plogis(c(as.matrix(model, variable = "b_Intercept"))), ignore_attr = TRUE)
})
