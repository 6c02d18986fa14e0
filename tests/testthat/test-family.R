test_that("families and binary responses come in every spelling", {
  draws <- function(formula, family) {
    unname(as.matrix(quick_fit(formula, transform(mtcars, no = 1 - am, one = 1), family)))
  }
  for (family in list(poisson, "poisson", c("poisson", "log"))) {
    expect_identical(draws(carb ~ wt, family), draws(carb ~ wt, poisson()))
  }
  for (formula in list(
    am == 1 ~ wt, factor(am) ~ wt, c("no", "yes")[am + 1] ~ wt, cbind(am, no) ~ wt, am | trials(one) ~ wt
  )) {
    expect_identical(draws(formula, binomial(probit)), draws(am ~ wt, bernoulli(probit)))
  }
})

test_that("rows with equal predictors collapse, whatever their exposure", {
  expect_output(
    print(fit(count ~ f * b + offset(log(z)), mixed_table(3000), poisson())),
    "observations: 3000; cells: 6)",
    fixed = TRUE
  )
})

test_that("simulated responses have their family's mean and variance", {
  withr::local_seed(1)
  d <- mixed_table()[1:20, ]
  variances <- list(
    list(count ~ 1, negbinomial(), "shape", c(exp(1), exp(1) + exp(2) / 0.5)),
    list(amount ~ 1, Gamma("log"), "shape", c(exp(1), exp(2) / 0.5)),
    list(amount ~ 1, lognormal(), "sigma", c(exp(1.125), expm1(0.25) * exp(2.25))),
    list(yes | trials(9) ~ 1, binomial(), NULL, 9 * plogis(1) * c(1, plogis(-1)))
  )
  for (case in variances) {
    f <- fit(
      case[[1]], d, case[[2]],
      c(prior(constant(1), class = Intercept), if (length(case[[3]])) set_prior("constant(0.5)", case[[3]]))
    )
    y <- c(posterior_predict(f))
    expect_within(
      c(mean(y), var(y), fitted(f)[1, 1]),
      case[[4]][c(1, 2, 1)],
      c(0.02, 0.06, 1e-12) * case[[4]][c(1, 2, 1)]
    )
  }
})

test_that("a family's name has brms's default link, and R's object keeps R's", {
  d <- family_table()
  expect_identical(family(quick_fit(amount ~ x, d, "gamma"))$link, "log")
  expect_identical(family(quick_fit(amount ~ x, d, Gamma()))$link, "inverse")
  expect_identical(
    as.matrix(quick_fit(count ~ x, d, brmsfamily("poisson", softplus))),
    as.matrix(quick_fit(count ~ x, d, c("poisson", "softplus")))
  )
})

test_that("exponential() is a family, or given a rate is rstanarm's prior", {
  d <- family_table()
  expect_identical(as.matrix(quick_fit(amount ~ x, d, exponential)), as.matrix(quick_fit(amount ~ x, d, "exponential")))
  expect_identical(
    as.matrix(quick_fit(y ~ x, d, prior_aux = exponential(2))),
    as.matrix(quick_fit(y ~ x, d, prior = set_prior("exponential(2)", "sigma")))
  )
})
