test_that("each correlation drawn from an LKJ prior has its beta distribution", {
  priors <- prior(normal(0, 1), class = Intercept) + prior(lkj(1), class = rescor)
  f <- fit(cbind(mpg, wt, hp, qsec, disp) ~ 1, mtcars, prior = priors, sample_prior = "only")
  draws <- as.matrix(f, variable = "^rescor", regex = TRUE)
  expect_identical(ncol(draws), 10L)
  # Among k variables, both shapes are eta - 1 + k / 2.
  for (pair in colnames(draws)) {
    expect_quantiles(draws[, pair], function(p) 2 * qbeta(p, 2.5, 2.5) - 1)
  }
})
