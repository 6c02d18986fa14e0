test_that("a kept criterion is given back until an argument asks for another", {
  withr::local_seed(1)
  plain <- fit(mpg ~ wt, mtcars)
  f <- add_criterion(plain, c("loo", "waic", "bayes_R2"), draw_ids = 1:2000) |> suppressWarnings()
  f <- add_criterion(f, "kfold", K = 3)
  for (name in c("loo", "waic")) {
    expect_message(found <- get(name)(f), "`draw_ids`", class = "suffbayes_criterion_message")
    expect_identical(found$pointwise, f$criteria[[name]]$pointwise)
    expect_identical(dim(suppressWarnings(get(name)(f, newdata = mtcars[1:9, ]))), c(4000L, 9L))
  }
  expect_identical(dim(loo(f, k_threshold = 1))[1], 4000L)
  expect_identical(suppressMessages(bayes_R2(f, summary = FALSE)), bayes_R2(plain, summary = FALSE, draw_ids = 1:2000))
  expect_identical(bayes_R2(f, newdata = mtcars[1:9, ]), bayes_R2(plain, newdata = mtcars[1:9, ]))
  expect_identical(kfold(f), f$criteria$kfold)
  expect_identical(attr(kfold(f, K = 2), "K"), 2L)
  both <- kfold(f, plain)$loos
  expect_identical(attr(both$f, "folds"), attr(both$plain, "folds"))
  expect_identical(dim(loo(update(f, seed = 1)))[1], 4000L)
})

test_that("add_criterion() computes again only for other arguments or `overwrite`", {
  withr::local_seed(1)
  first <- add_criterion(quick_fit(mpg ~ wt, mtcars), "kfold", K = 2, model_name = "mine") |> suppressWarnings()
  again <- function(...) suppressWarnings(add_criterion(first, "kfold", ...))$criteria$kfold
  expect_identical(again(), first$criteria$kfold)
  expect_identical(attr(again(K = 2), "model_name"), "mine")
  expect_identical(attr(again(K = 3), "K"), 3L)
  expect_identical(attr(again(K = 2, overwrite = TRUE), "model_name"), "first")
})

test_that("add_criterion() saves the fit in its file, but not over another", {
  path <- withr::local_tempfile(fileext = ".rds")
  f <- fit(mpg ~ wt, mtcars, file = path)
  expect_message(kept <- add_criterion(f, "loo"), class = "suffbayes_file_message")
  expect_identical(fit(mpg ~ wt, mtcars, file = path)$criteria, kept$criteria)
  unlink(path)
  add_criterion(kept, "loo")
  expect_false(file.exists(path))
  suppressMessages(add_criterion(kept, "loo", force_save = TRUE))
  expect_named(readRDS(path)$criteria, "loo")

  newer <- fit(mpg ~ hp, mtcars, file = path, file_refit = "on_change")
  expect_warning(add_criterion(f, "bayes_R2"), "no longer holds", class = "suffbayes_file_warning")
  expect_identical(readRDS(path)$draws, newer$draws)
  other <- withr::local_tempfile(fileext = ".rds")
  add_criterion(f, "bayes_R2", file = sub("[.]rds$", "", other))
  expect_named(readRDS(other)$criteria, "bayes_R2")
})
