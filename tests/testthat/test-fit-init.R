starts_of <- function(...) quick_fit(dist ~ speed, cars, ...)$settings$init

test_that("`init` is read in each of brms's forms", {
  for (init in list(NULL, "random", "0", 0, 0.5, list(list(), list()))) {
    expect_null(starts_of(init = init))
  }
  expect_identical(starts_of(init = list(sigma = 2L)), list(list(sigma = 2)))
  expect_identical(starts_of(inits = list(list(b = 1), list(sigma = 2))), list(list(b = 1), list(sigma = 2)))
  expect_identical(starts_of(init = function(chain_id) list(b = chain_id)), list(list(b = 1), list(b = 2)))
})

test_that("a function as `init` follows the seed and leaves R's generator alone", {
  withr::local_seed(1)
  before <- .Random.seed
  random <- function() list(b = rnorm(1))
  starts <- starts_of(init = random)
  expect_identical(.Random.seed, before)
  expect_identical(starts_of(init = random), starts)
  expect_false(identical(starts[[1]], starts[[2]]))
})

test_that("a bad `init` is named", {
  for (init in list("zero", 1:2, list(1), list(b = 1, b = 2), list(b = NA), function() 1, function(n) list(b = n))) {
    expect_refusal(starts_of(init = init), "`init`", "argument")
  }
  expect_refusal(starts_of(init = 0, inits = 0), "twice", "argument")
})

test_that("update() keeps `init` for the same formula and data only", {
  f <- fit(dist ~ speed, cars, init = list(b = 1))
  expect_identical(update(f, chains = 3, seed = 1)$settings$init, list(list(b = 1)))
  expect_null(update(f, . ~ 1, seed = 1)$settings$init)
  expect_null(update(f, newdata = cars[-1, ], seed = 1)$settings$init)
  expect_null(update(f, inits = 0, seed = 1)$settings$init)
})
