test_that("Student's t is refused where it can fit enough tied rows exactly and give the others up", {
  tied <- function(count) data.frame(y = c(rep(4, count), rep_len(c(3, 5, 3, 5, 2), 200 - count)))
  # Near zero the density of sigma goes as its power 1 - ties + nu * others.
  expect_identical(verdict(y ~ 1, tied(101), student()), "refused")
  expect_identical(verdict(y ~ 1, tied(100), student()), "proper")
  expect_identical(verdict(bf(y ~ 1, nu = 4), tied(160), student()), "proper")
  expect_identical(verdict(bf(y ~ 1, nu = 4), tied(161), student()), "refused")
  expect_identical(verdict(y ~ 1, tied(120), student(), set_prior("gamma(2, 0.1)", "nu", lb = 2)), "proper")
  expect_identical(verdict(y ~ 1, tied(120), student(), set_prior("inv_gamma(2, 1)", "sigma")), "proper")
  expect_refusal(fit(cyl ~ factor(gear), mtcars, student()), "are tied", "improper")
  expect_identical(verdict(am ~ wt, mtcars, student()), "refused")
  expect_identical(verdict(mpg ~ wt + (1 | cyl), mtcars, student()), "proper")
})

test_that("a spread or a shape is refused where the mean fits every row", {
  d <- data.frame(y = rep(1:2, 5), f = c("p", "q"))
  for (family in list(student(), weibull(), gaussian("log"))) {
    priors <- if (family$family == "weibull") set_prior("", "shape")
    expect_identical(verdict(y ~ f, d, family, priors), "refused")
  }
})

test_that("flat priors on the coefficients of nu warn", {
  expect_identical(verdict(bf(mpg ~ wt, nu ~ wt), mtcars, student()), "warned")
  expect_identical(verdict(bf(mpg ~ wt, nu ~ wt), mtcars, student(), set_prior("normal(0, 1)", dpar = "nu")), "proper")
})
