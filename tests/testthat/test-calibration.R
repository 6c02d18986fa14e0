# At this size calibration notices gross faults alone. The identities of expect_density() guard the finer ones.
cases <- c(calibration_cases(), term_cases())
calibration_p <- function(case) uniformity_p(calibration_ranks(case, 100, cores = 2))
level <- 0.01 / length(cases)

test_that("no family or method is grossly miscalibrated", {
  skip_on_cran()
  withr::local_preserve_seed()
  for (name in names(cases)) {
    expect_gt(calibration_p(cases[[name]]), level, label = name)
  }
})

test_that("the same replicates and level catch a posterior that is too narrow, and one that is shifted", {
  skip_on_cran()
  withr::local_preserve_seed()
  fitted_as <- function(case, formula) modifyList(case, list(arguments = list(formula = formula)))
  # Counting each row four times about halves the width.
  expect_lt(calibration_p(fitted_as(cases$poisson, y | weights(n) ~ x + z + offset(log(s)))), level)
  expect_lt(calibration_p(fitted_as(cases$linear, y ~ x + z + offset(s))), level)
})
