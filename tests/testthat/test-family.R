test_that("a Poisson rate has its closed-form posterior, steered or not, at any size", {
  for (y in list(c(3, 0, 5, 2, 9, 4), c(3e11, 3e11 + 5e5))) {
    for (steer in c(TRUE, FALSE)) {
      f <- fit(
        y ~ 1, data.frame(y), poisson(), flat("Intercept"), iter = 11000, warmup = 1000, control = list(steer = steer)
      )
      expect_quantiles(exp(as.matrix(f)[, 1]), function(p) qgamma(p, sum(y), length(y)))
      expect_identical(mean(nuts_params(f, "treedepth__")$Value == 0) > 0.5, steer)
    }
  }
  expect_within(colMeans(posterior_predict(f)), 3e11, 1e6)
})

test_that("large samples agree with glm() and glmer()", {
  skip_if_not_installed("lme4")
  d <- mixed_table(5000)
  for (case in list(
    list(count ~ x + f + offset(log(z)), poisson()),
    list(cbind(yes, k - yes) ~ x + f, binomial("probit")),
    list(amount ~ x + f, Gamma("log"))
  )) {
    ours <- fixef(fit(case[[1]], d, case[[2]]))
    expect_within(ours[, 1], coef(glm(case[[1]], case[[2]], d)), 0.1 * ours[, 2])
  }
  f <- fit(cbind(yes, k - yes) ~ x + (1 | h / g), d[1:1500, ], binomial())
  best <- fitted(suppressMessages(lme4::glmer(cbind(yes, k - yes) ~ x + (1 | h / g), d[1:1500, ], binomial())))
  expect_within(fitted(f)[, 1] / d$k[1:1500], best, 0.01)
})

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

test_that("sparse and rich groups mix at the default settings", {
  withr::local_seed(1)
  g <- c(rep(1:10, each = 1000), 11:110)
  d <- data.frame(g, y = rpois(length(g), exp(2 + rnorm(110)[g])))
  f <- fit(y ~ (1 | g), d, poisson())
  expect_identical(divergences(f), 0)
  expect_gt(min(neff_ratio(f)), 0.25)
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

test_that("a few rich groups mix as well as many", {
  for (seed in 1:3) {
    f <- fit(count | weights(w) ~ x + (1 | h), mixed_table(), poisson(), seed = seed)
    expect_identical(divergences(f), 0)
    expect_gt(min(neff_ratio(f)), 0.3)
  }
})
