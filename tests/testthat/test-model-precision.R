test_that("a group slope on a timestamp is right, or warns that its correlation cannot be held", {
  withr::local_seed(2)
  d <- expand.grid(t = -4.5:4.5, g = 1:30)
  d$y <- rnorm(30, 0, 0.5)[d$g] + rnorm(30, 0, 0.4)[d$g] * d$t + rnorm(300, 0, 0.2)
  d$count <- rpois(300, exp(2 + d$y / 3))
  every <- function(seconds) transform(d, time = 1.7e9 + seconds * t)
  warns <- function(code, text) expect_warning(code, text, class = "suffbayes_diagnostic_warning")
  warns(f <- fit(y ~ time + (time | g), every(1)), "`time \\| g` is too far from zero")
  expect_output(print(f), "Warning: The predictor of")
  warns(fit(count ~ time + (time | g), every(10), poisson()), "too far from zero")

  separate <- lm(y ~ factor(g) * t, d)
  f <- expect_silent(fit(y ~ time + (time | g), every(600)))
  expect_within(means(f, "sigma"), sigma(separate), 0.005)
  expect_within(unname(fitted(f)[, "Estimate"]), unname(fitted(separate)), 0.15)
  expect_silent(fit(y ~ time + (time || g), every(1)))

  f$draws[1:100, f$variables[["cor_g__Intercept__time"]]] <- -1
  expect_output(print(f), "Warning: `cor_g__Intercept__time` is within rounding")
})

test_that("group terms that determine each other exactly have nothing to resolve", {
  d <- withr::with_seed(1, data.frame(g = rep(1:20, 6), x = rnorm(120), y = rnorm(120)))
  expect_null(quick_fit(y ~ x + (x + I(2 * x) | g), d)$unresolved)
})

test_that("a column that a database's sums cannot tell from the others gives a warning, whatever its prior", {
  skip_if_not_installed("RSQLite")
  skip_if_not_installed("dbplyr")
  d <- withr::with_seed(1, data.frame(year = sample(2000:2020, 200, TRUE), y = rnorm(200), f = c("a", "b")))
  table <- uploader(withr::local_db_connection(DBI::dbConnect(RSQLite::SQLite())))(transform(d, same = f))
  model <- function(...) suppressMessages(suff_model(..., data = table))
  for (prior in list(NULL, prior(normal(0, 1)))) {
    cubic <- y ~ year + I(year^2) + I(year^3)
    expect_warning(model(cubic, prior = prior), "`IyearE3`", class = "suffbayes_precision_warning")
  }
  expect_no_warning(model(y ~ I(year - 2010) + I((year - 2010)^2) + I((year - 2010)^3) + f + same))
})
