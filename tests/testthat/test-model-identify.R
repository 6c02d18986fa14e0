test_that("aliased columns are dropped with the same verdict at any n", {
  withr::local_seed(1)
  d <- transform(
    trees, both = 0.1 * Girth + 0.3 * Height, start = 1.7e9 + 1000 * Girth, same = 0.1, near = Girth + 1e-6 * rnorm(31)
  )
  d$end <- d$start + d$Height / 7
  for (copies in c(1, 5000)) {
    rows <- d[rep(1:31, copies), ]
    expect_message(
      fit_suff(Volume ~ Girth + Height + both + same, rows),
      "`both`, `same`",
      class = "suffbayes_aliased_message"
    )
    expect_message(fit_suff(Volume ~ start + end + Height, rows), "`Height`", class = "suffbayes_aliased_message")
    expect_silent(fit_suff(Volume ~ Girth + near, rows, seed = 1))
  }
  f <- fit(Volume ~ Girth + Height + both, d)
  expect_within(fitted(f, d)[, 1], fitted(lm(Volume ~ Girth + Height, d)), 0.15)
  expect_identical(nrow(fixef(fit(Volume ~ Girth + Height + both, d, prior = prior(normal(0, 5))))), 4L)
})

test_that("improper posteriors are errors that name the cause", {
  d <- mixed_table()
  improper <- function(text, ...) expect_refusal(fit(...), text, "improper")
  improper("fits `y` exactly", y ~ x, transform(d, y = 2 * x + 1))
  improper("fits `y` exactly", y ~ 1, transform(d, y = 3))
  improper("fits `y` exactly", y ~ x + (1 | g), transform(d, y = x + sin(g)))
  improper("where f is q", list(y ~ f, sigma ~ f), transform(d, y = ifelse(f == "q", 1, y)))
  improper("flat priors", y ~ x * z * f, d[1:8, ])
  improper("`sigma`", y ~ x, d[1:3, ], prior = flat("Intercept", "sigma"))
  improper("sd_b__Intercept", y ~ (1 | b), d, prior = flat("Intercept", "sd"))
  improper("`shape`", count ~ 1, d, negbinomial(), flat("shape"))
  improper("`z` is constant", cbind(y, y2, x, z) ~ 1, transform(d, z = 2), factor_model(1))
  improper("`y2` is determined by the other", cbind(y, x, y2) ~ 1, transform(d, y2 = x - y))
  improper("`fq`", cbind(y, y2) ~ f, transform(d, y2 = ifelse(f == "q", NA, y2)))
})

test_that("separation is refused under flat priors only", {
  d <- mixed_table()
  expect_refusal(fit(I(x > 0.3) ~ x, d, bernoulli()), "Separation: `x`", "improper")
  for (family in list(bernoulli("probit"), poisson(), negbinomial())) {
    expect_refusal(fit(I(b & f != "r") ~ x + f + (1 | g), d, family), "Separation: `fr`", "improper")
  }
  expect_gt(means(fit(I(x > 0.3) ~ x, d, bernoulli(), prior(normal(0, 2.5))), "b_x"), 5)
  expect_lt(means(quick_fit(I(0 * count) ~ 1, d, poisson()), "b_Intercept"), -4)
})

test_that("too few rows for a variance or for correlations are refused", {
  expect_refusal(fit(list(mpg ~ wt, sigma ~ factor(carb)), mtcars), "factor(carb) is 6", "improper")
  expect_refusal(fit(cbind(mpg, wt, qsec, disp) ~ 1, mtcars[2:5, ]), "Too few rows", "improper")
})
