test_that("weights, offset and subset are evaluated where they were written", {
  least <- 4
  inner <- function(..., least = 0) fit_suff(..., seed = 1)
  outer <- function(data, ..., least = 7) suppressMessages(inner(mpg ~ wt, data, ...))
  direct <- fit_suff(mpg ~ wt, mtcars, subset = cyl > 4, weights = carb / 4, offset = am * 4, seed = 1)
  same <- function(f) expect_identical(as.matrix(f), as.matrix(direct))
  same(outer(mtcars, subset = cyl > least, weights = carb / least, offset = am * least))
  same(lapply(list(mtcars), outer, subset = cyl > least, weights = carb / least, offset = am * least)[[1]])
  call <- alist(mtcars, subset = cyl > least, weights = carb / least, offset = am * least)
  same(do.call(outer, call, envir = list2env(list(least = 4, mtcars = mtcars), parent = baseenv())))
  partly <- function(..., bound = 4) inner(mpg ~ wt, mtcars, subset = cyl > bound, ...)
  bound <- 100
  same(partly(weights = carb / least, offset = am * least))
  again <- function(..., least = 0) update(..., seed = 1)
  plain <- fit(mpg ~ wt, mtcars)
  same(again(plain, newdata = mtcars, subset = cyl > least, weights = carb / least, offset = am * least))
  gather <- function(..., least = 0) suff_stats(...)
  expect_equal(nobs(gather(mpg ~ wt, in_chunks(mtcars, 1:2), subset = cyl > least)), 21)
  expect_identical(nrow(fixef(inner("mpg ~ poly(wt, least)", mtcars))), 5L)
})

test_that("each formula finds its own objects, and one name may not have two values", {
  spread <- local({
    limit <- 3
    sigma ~ I(wt > limit)
  })
  expect_identical(
    unname(as.matrix(fit(list(mpg ~ wt, spread), mtcars))),
    unname(as.matrix(fit(list(mpg ~ wt, sigma ~ I(wt > 3)), mtcars)))
  )
  limit <- 2
  expect_refusal(fit(list(mpg ~ I(wt > limit + 1), spread), mtcars), "`limit`", "formula")
})
