test_that("the defaults are brms's", {
  skip_if_not_installed("brms")
  d <- transform(mixed_table(), y = 10 * y + 3)
  cases <- list(
    list(y ~ x * f + (x | g) + (1 | h)),
    list(y ~ 0 + Intercept + x),
    list(count ~ x + offset(log(z)), family = poisson()),
    list(b ~ x + (1 | g), family = bernoulli()),
    list(amount ~ 1, family = Gamma("log")),
    list(amount ~ x, family = lognormal()),
    list(brms::bf(y ~ x, sigma ~ f))
  )
  rows <- function(table) sort(do.call(paste, as.list(table)[c("class", "coef", "group", "dpar", "prior")]))
  for (case in cases) {
    expect_identical(
      rows(do.call(default_priors, c(case, list(data = d)))),
      rows(do.call(brms::get_prior, c(case, list(data = d))))
    )
  }
})

test_that("the most specific prior wins, and bounds are inherited", {
  priors <- c(
    prior(constant(1)),
    prior(constant(2), coef = z),
    prior(constant(3), class = sd),
    prior(constant(4), class = sd, group = g),
    prior(constant(5), class = sd, group = g, coef = x)
  )
  f <- quick_fit(y ~ x + z + (x | g) + (1 | h), mixed_table(), prior = priors)
  expect_identical(means(f, c("b_x", "b_z", "sd_h__Intercept", "sd_g__Intercept", "sd_g__x")), c(1, 2, 3, 4, 5))
  f <- quick_fit(mpg ~ wt + hp, mtcars, prior = prior(normal(0, 1), lb = 0) + prior(normal(0, 10), coef = wt))
  expect_gt(min(as.matrix(f, variable = c("b_wt", "b_hp"))), 0)
  f <- quick_fit(cbind(y, y2) ~ x, mixed_table(), prior = prior(constant(1)) + prior(constant(2), resp = y2))
  expect_identical(means(f, c("b_y_x", "b_y2_x")), c(1, 2))
})

test_that("tables of priors go back in", {
  table <- default_priors(mpg ~ wt + (wt | cyl), mtcars)
  expect_identical(
    as.matrix(quick_fit(mpg ~ wt + (wt | cyl), mtcars, prior = table)),
    as.matrix(quick_fit(mpg ~ wt + (wt | cyl), mtcars))
  )
  table$prior[table$coef == "wt" & table$class == "b"] <- "normal(0, 1 / 2)"
  f <- quick_fit(mpg ~ wt + (wt | cyl), mtcars, prior = table)
  expect_true("normal(0, 1 / 2)" %in% prior_summary(f)$prior)
  expect_identical(as.matrix(quick_fit(mpg ~ wt + (wt | cyl), mtcars, prior = prior_summary(f))), as.matrix(f))
  expect_output(print(prior_summary(f)), "(vectorized)", fixed = TRUE)
})

test_that("the sampler's priors are R's distributions", {
  # A predictor of zeros leaves its coefficient's prior alone.
  d <- data.frame(y = cars$dist, x = 0)
  quantiles <- list(
    `student_t(4, 1, 2)` = function(p) 1 + 2 * qt(p, 4),
    `logistic(1, 2)` = function(p) qlogis(p, 1, 2),
    `double_exponential(1, 2)` = function(p) 1 + 2 * sign(p - 0.5) * qexp(abs(2 * p - 1)),
    `exponential(2)` = function(p) qexp(p, 2),
    `gamma(3, 2)` = function(p) qgamma(p, 3, 2),
    `inv_gamma(3, 2)` = function(p) 1 / qgamma(1 - p, 3, 2),
    `lognormal(1, 2)` = function(p) qlnorm(p, 1, 2),
    `uniform(-1, 3)` = function(p) qunif(p, -1, 3),
    `std_normal()` = qnorm
  )
  for (text in names(quantiles)) {
    draws <- as.matrix(suppressWarnings(fit(
      y ~ x, d, prior = set_prior(text), sample_prior = "yes", iter = 5000, thin = 2
    )))
    expect_quantiles(draws[, "b_x"], quantiles[[text]])
    expect_quantiles(draws[, "prior_b_x"], quantiles[[text]])
  }
})

test_that("bad priors are named", {
  refuses <- function(prior, text) expect_refusal(fit(mpg ~ wt, mtcars, prior = prior), text, "prior")
  refuses(prior(normal(0, 1), coef = weight), "coef = wt")
  refuses(prior(normal(0, 1), class = sd), "matches no parameter")
  refuses(prior(lasso(1)), "lasso(1)")
  refuses(prior(normal(0, scale)), "normal(0, scale)")
  refuses(prior(normal(0, 0)), "must be positive")
  refuses(prior(normal(0, 1), lb = 2, ub = 1), "leaves no value")
  refuses(prior(normal(0, 1)) + prior(normal(0, 2)), "more than one")
  refuses("normal(0, 1)", "prior()")
})
