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
