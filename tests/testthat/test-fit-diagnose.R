test_that("R-hat, ESS and MCSE are the posterior package's", {
  withr::local_seed(1)
  for (iterations in c(7, 100, 501)) {
    for (chains in c(1, 4)) {
      count <- iterations * chains
      draws <- cbind(
        rnorm(count), cumsum(rnorm(count)), rcauchy(count), rpois(count, 3), rep(rnorm(count), each = 3)[1:count],
        filter(rnorm(count), -0.6, "recursive")
      )
      ours <- diagnose_draws(draws, list(settings = list(kept = iterations, cores = 1)))
      theirs <- apply(draws, 2, function(x) {
        x <- matrix(x, iterations)
        suppressWarnings(c(posterior::rhat(x), posterior::ess_bulk(x), posterior::ess_tail(x), posterior::mcse_mean(x)))
      })
      expect_equal(unname(ours), unname(t(theirs)), tolerance = 1e-8)
    }
  }
})

test_that("poor sampling warns and says what to do", {
  warns <- function(text, ...) expect_warning(fit(...), text, class = "suffbayes_diagnostic_warning")
  warns("ESS.*Raise `iter`", dist ~ speed, cars, iter = 60)
  warns("max_treedepth", dist ~ speed, cars, control = list(max_treedepth = 1))
  warns("divergent.*adapt_delta", dist ~ speed, cars[1:5, ], control = list(adapt_delta = 0.05))
  expect_silent(fit_suff(dist ~ speed, cars, seed = 1))
})

test_that("bayesplot's diagnostics take a fit", {
  f <- fit(weight ~ Time + (1 | Chick), ChickWeight)
  expect_equal(rhat(f)[["r_Chick[1,Intercept]"]], posterior::rhat(as.array(f)[, , "r_Chick[1,Intercept]"]))
  expect_identical(names(neff_ratio(f)), variables(f))
  expect_identical(log_posterior(f)$Value, as.matrix(f)[, "lp__"])
  withr::local_pdf(NULL)
  expect_s3_class(suppressMessages(bayesplot::mcmc_nuts_energy(nuts_params(f))), "ggplot")
  expect_s3_class(bayesplot::mcmc_nuts_divergence(nuts_params(f), log_posterior(f)), "bayesplot_grid")
})
