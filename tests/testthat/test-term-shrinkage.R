wide_table <- function(rows, columns) {
  withr::local_seed(1)
  d <- as.data.frame(matrix(rnorm(rows * columns), rows))
  transform(d, y = 0.8 * d$V1 + rnorm(rows, sd = 0.8))
}

test_that("the horseshoe has the posterior of its definition, with more columns than rows too", {
  for (shape in list(c(20, 4), c(12, 30))) {
    d <- wide_table(shape[1L], shape[2L])
    x <- as.matrix(d[names(d) != "y"])
    draw <- function() {
      p <- c(tight_scales(), hs_slab = 1 / rgamma(1, 2.5, 2.5))
      global <- p[["sigma"]] * 0.7 / sqrt(nrow(d)) * abs(rt(1, 2))
      local <- abs(rt(ncol(x), 3))
      slab <- 1.5^2 * p[["hs_slab"]]
      sds <- global * sqrt(slab * local^2 / (slab + global^2 * local^2))
      c(p, hs_global = global, setNames(sds, paste0(c("sdb_V", "sdb_V", rep(".", ncol(x) - 2L)), seq_along(sds))))
    }
    truth <- dense_posterior(d$y, draw, function(p) list(signal = x %*% (p[-(1:3)]^2 * t(x))))
    ratio <- 0.7
    priors <- c(
      tight_priors()[2L, ], prior(horseshoe(3, df_global = 2, scale_slab = 1.5, df_slab = 5, par_ratio = ratio))
    )
    expect_dense_posterior(fit(y ~ 0 + ., d, prior = priors), truth)
  }
})

test_that("R2D2 has the posterior of its definition, in units of sigma or not", {
  d <- wide_table(20, 3)
  x <- as.matrix(d[1:3])
  for (autoscale in c(TRUE, FALSE)) {
    draw <- function() {
      p <- c(tight_scales(), R2D2_R2 = rbeta(1, 1.2, 2.8))
      total <- p[[2L]] / (1 - p[[2L]]) * if (autoscale) p[[1L]]^2 else 1
      c(p, R2D2_tau2 = total, setNames(sqrt(total * proportions(rgamma(3, c(0.5, 1, 2)))), paste0("sdb_V", 1:3)))
    }
    truth <- dense_posterior(d$y, draw, function(p) list(signal = x %*% (p[4:6]^2 * t(x))))
    priors <- c(tight_priors()[2L, ], set_prior(R2D2(0.3, 4, c(0.5, 1, 2), autoscale)))
    expect_dense_posterior(fit(y ~ 0 + ., d, prior = priors), truth)
    expect_dense_posterior(fit(y ~ 0 + V1 + V2 + V3, in_chunks(d, 1:2), prior = priors), truth, d)
  }
})

test_that("the prior alone has the horseshoe's hierarchy", {
  priors <- c(tight_priors()[2L, ], set_prior("horseshoe(df_global = 3, scale_global = 0.5)"))
  drawn <- as.data.frame(fit(y ~ 0 + ., wide_table(20, 3), prior = priors, sample_prior = "only"))
  expect_quantiles(drawn$hs_global / drawn$sigma / 0.5, function(p) qt((1 + p) / 2, 3))
  expect_quantiles(drawn$b_V2 / drawn$sdb_V2, qnorm)
})

test_that("shrinkage goes with any parameter, family and engine", {
  d <- transform(wide_table(80, 3), g = 1:8, f = c("p", "q"), k = c(1, 2, 2, 3))
  d <- transform(d, spent = pmax(y, 0), rating = cut(y, 3, FALSE))
  shrunk <- function(dpar = "") set_prior(horseshoe(3), dpar = dpar)
  cases <- list(
    list(y ~ V1 + s(V2, k = 4) + (1 | g), gaussian(), shrunk()),
    list(bf(y ~ V1, sigma ~ f + k), gaussian(), shrunk("sigma")),
    list(rating ~ V1 + V2, cumulative(), shrunk()),
    list(factor(rating) ~ V2 + V3, categorical(), shrunk()),
    list(bf(spent ~ V1 + V2, hu ~ V2 + V3), hurdle_lognormal(), c(shrunk(), shrunk("hu")))
  )
  for (case in cases) {
    expect_every_verb(quick_fit(case[[1L]], d, case[[2L]], case[[3L]]), d)
  }
  by_moments <- fit(cases[[2L]][[1L]], d, prior = shrunk("sigma"))
  expect_same_posterior(by_moments, fit(bf(cases[[2L]][[1L]], nu = 1e6), d, student(), shrunk("sigma")), 0.2)
})

test_that("rstanarm's hs() is the horseshoe with its defaults, in units of sigma for the Gaussian alone", {
  skip_if_not_installed("rstanarm")
  d <- wide_table(30, 3)
  same <- function(family, autoscale, formula = y ~ .) {
    ours <- set_prior(horseshoe(scale_global = 0.01, scale_slab = 2.5, autoscale = autoscale))
    expect_identical(quick_fit(formula, d, family, rstanarm::hs())$draws, quick_fit(formula, d, family, ours)$draws)
  }
  same(gaussian(), TRUE)
  same(lognormal(), FALSE, exp(y) ~ .)
})

test_that("a shrinkage prior that cannot hold is refused by name", {
  d <- transform(wide_table(20, 3), k = 1:4)
  expect_refusal(fit(y ~ V1, d, prior = prior(horseshoe(-1))), "`df` in horseshoe()", "prior")
  expect_refusal(fit(y ~ V1, d, prior = prior(horseshoe(ratio = 1))), "cannot be read", "prior")
  expect_refusal(fit(y ~ V1, d, prior = prior(horseshoe(), lb = 0)), "bounds", "prior")
  expect_refusal(fit(y ~ V1 + V2, d, prior = prior(R2D2()) + prior(normal(0, 1), coef = V1)), "`coef`", "prior")
  expect_refusal(fit(y ~ V1, d, prior = prior(R2D2(cons_D2 = c(1, 2)))), "`cons_D2`", "prior")
  expect_refusal(fit(y ~ V1, d, prior = prior(R2D2(), class = sigma)), "`sigma`", "unsupported")
  expect_refusal(fit(y ~ V1 + mo(k), d, prior = prior(R2D2())), "mo()", "unsupported")
})
