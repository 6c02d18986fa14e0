test_that("every family and method is calibrated", {
  skip_on_cran()
  withr::local_preserve_seed()
  cases <- calibration_cases()
  for (name in names(cases)) {
    expect_gt(uniformity_p(calibration_ranks(cases[[name]], 100, cores = 2)), 0.01 / length(cases), label = name)
  }
})

test_that("calibration catches a dropped Jacobian and a wrong number of degrees of freedom", {
  skip_on_cran()
  withr::local_preserve_seed()
  # Either fault divides the density by a power of sigma, as lowering the shape of its gamma(4, 3) prior does.
  for (fault in list(list(case = "linear", power = 1), list(case = "linear_flat", power = 2))) {
    case <- calibration_cases()[[fault$case]]
    case$arguments$prior$prior[case$arguments$prior$class == "sigma"] <- sprintf("gamma(%d, 3)", 4 - fault$power)
    expect_lt(uniformity_p(calibration_ranks(case, 800, cores = 2)), 0.001)
  }
})
