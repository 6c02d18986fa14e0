test_that("a level with only zeros is found for every predictor behind the hurdle", {
  d <- family_table(120)
  d[d$f == "r", c("spent", "count", "covered")] <- 0
  d$again <- d$f == "q"
  for (name in c("hurdle_poisson", "hurdle_gamma", "hurdle_lognormal", "zero_inflated_beta")) {
    formula <- function(right) family_formula(name, right = right)
    expect_match(capture_warnings(fit(formula("f"), d, name))[1L], "bear on `fr`")
    expect_refusal(fit(formula("0 + f"), d, name), "bear on `fr`", "improper")
    expect_identical(verdict(formula("f"), d, name), "warned")
    expect_identical(verdict(formula("0 + f"), d, name), "refused")
    expect_identical(verdict(formula("0 + f"), d, name, set_prior("normal(0, 1)")), "proper")
    expect_message(fit_suff(formula("f + again"), d[d$f != "r", ], name), "Dropped `againTRUE`")
  }
  expect_identical(verdict(bf(spent ~ x, shape ~ f), d, hurdle_gamma()), "warned")
  expect_identical(verdict(bf(spent ~ x, shape ~ 0 + f), d, hurdle_gamma()), "refused")
  expect_refusal(fit(bf(spent ~ x, sigma ~ 0 + f), d, hurdle_lognormal()), "fr", "improper")
  expect_refusal(fit(bf(spent ~ x, sigma ~ f), d, hurdle_lognormal()), "bear on `sigma_fr`", "improper")
  expect_refusal(fit(spent ~ 0 + f, suff_stats(spent ~ 0 + f, d, hurdle_lognormal())), "`fr`", "improper")
})
