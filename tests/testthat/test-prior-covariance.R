test_that("decov() has the posterior of its definition, in units of sigma, on either engine", {
  skip_if_not_installed("rstanarm")
  d <- transform(curve_table(), x = x + 2)
  draw <- function() {
    p <- tight_scales()
    sds <- p[[1L]] * rgamma(1, 3, scale = 0.2) * sqrt(2 * proportions(rgamma(2, 1.5)))
    c(
      p, sd_g__Intercept = sds[1L], sd_g__x = sds[2L], cor_g__Intercept__x = 2 * rbeta(1, 2, 2) - 1,
      sd_h__Intercept = p[[1L]] * rgamma(1, 3, scale = 0.2)
    )
  }
  truth <- dense_posterior(d$y, draw, function(p) {
    slopes <- p[[2L]]^2 + p[[4L]] * p[[2L]] * p[[3L]] * outer(d$x, d$x, `+`) + p[[3L]]^2 * outer(d$x, d$x)
    list(signal = 1 + outer(d$g, d$g, `==`) * slopes + p[[5L]]^2 * outer(d$h, d$h, `==`))
  })
  prior <- rstanarm::decov(regularization = 2, concentration = 1.5, shape = 3, scale = 0.2)
  formula <- y ~ 0 + Intercept + (x | g) + (1 | h)
  fitted <- fit(formula, d, prior = tight_priors(), prior_covariance = prior)
  expect_dense_posterior(fitted, truth)
  expect_dense_posterior(fit(bf(formula, nu = 1e6), d, student(), tight_priors(), prior_covariance = prior), truth)
  expect_match(prior_summary(fitted)$prior, "decov(regularization = 2", fixed = TRUE, all = FALSE)
  drawn <- as.data.frame(update(fitted, sample_prior = "only"))
  expect_quantiles(drawn$sd_h__Intercept / drawn$sigma, function(p) qgamma(p, 3, scale = 0.2))
  expect_quantiles(1 / (1 + (drawn$sd_g__x / drawn$sd_g__Intercept)^2), function(p) qbeta(p, 1.5, 1.5))
})

test_that("without an auxiliary parameter, decov() of one effect is a gamma", {
  skip_if_not_installed("rstanarm")
  d <- transform(curve_table(60), count = round(exp(y)))
  expect_same_posterior(
    fit(count ~ (1 | g), d, poisson(), prior_covariance = rstanarm::decov(shape = 2, scale = 0.1)),
    fit(count ~ (1 | g), d, poisson(), prior(gamma(2, 10), class = sd))
  )
})

test_that("lkj() is a half t for each SD, scaled by the response and the column", {
  skip_if_not_installed("rstanarm")
  d <- curve_table()
  priors <- prior_summary(quick_fit(y ~ (x + f | g), d, prior_covariance = rstanarm::lkj(3, scale = 2, df = 4)))
  scales <- 2 * sd(d$y) / c(Intercept = 1, x = sd(d$x), fq = 1)
  expect_identical(priors$prior[match(names(scales), priors$coef)], sprintf("student_t(4, 0, %.10g)", scales))
  expect_identical(priors$prior[priors$class == "cor"][1L], "lkj(3)")
  expect_refusal(fit(y ~ (1 | g), d, prior_covariance = rstanarm::normal()), "decov() or lkj()")
  expect_refusal(fit(y ~ x, d, prior_covariance = rstanarm::decov()), "matches no parameter")
  expect_refusal(fit(y ~ (1 | mm(g, h)), d, prior_covariance = rstanarm::decov()), "plain group terms")
  expect_refusal(
    fit(y ~ (1 | g), d, prior = prior(normal(0, 1), class = sd), prior_covariance = rstanarm::decov()), "`sd`"
  )
})
