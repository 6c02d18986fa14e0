test_that("default priors from merged parts use the mean and SD of all rows", {
  # Nearly all of the spread lies between the parts.
  d <- data.frame(y = rep(c(10, 50, 200), c(5, 9, 3)) + sin(1:17), part = rep(1:3, c(5, 9, 3)))
  merged <- do.call(c, lapply(unname(split(d, d$part)), function(part) suff_stats(y ~ 1, part)))
  priors <- default_priors(y ~ 1, merged)
  expect_identical(
    priors$prior[match(c("Intercept", "sigma"), priors$class)],
    sprintf("student_t(3, %s, %s)", c(round(mean(d$y), 1), 0), round(sd(d$y), 1))
  )
})
