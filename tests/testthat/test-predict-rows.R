test_that("a binary response in new rows is matched by its labels, in any spelling", {
  d <- mixed_table(40)
  hit <- d$b
  spellings <- list(
    hit, hit + 0, factor(hit), factor(hit, c(TRUE, FALSE)), factor(hit + 0), factor(hit + 0, 1:0), paste(hit + 0)
  )
  for (fitted_as in spellings) {
    f <- quick_fit(b ~ x, transform(d, b = fitted_as), bernoulli())
    for (given_as in spellings) {
      expect_equal(log_lik(f, transform(d, b = given_as)), log_lik(f))
    }
  }
  f <- quick_fit(b ~ x, transform(d, b = factor(hit + 1)), binomial())
  expect_equal(log_lik(f, transform(d, b = hit + 1)[!hit, ]), log_lik(f)[, !hit])
  expect_refusal(log_lik(f, transform(d, b = hit + 0)), "the level `0`", "data")
  f <- quick_fit(b ~ x, transform(d, b = c("no", "yes")[hit + 1]), bernoulli())
  expect_equal(residuals(f, transform(d, b = hit + 0)), residuals(f))
  expect_refusal(log_lik(f, transform(d, b = "maybe")), "`maybe`", "data")
})

test_that("a computed group is the fit's group, or is refused", {
  d <- transform(mixed_table(), id = letters[g])
  for (term in c("as.numeric(factor(id))", "match(id, unique(id))", "cut(g, 4)")) {
    f <- quick_fit(reformulate(sprintf("(1 | %s)", term), "y"), d)
    expect_equal(fitted(f, d[c(9, 4), ]), fitted(f)[c(9, 4), ])
    expect_refusal(fitted(f, data.frame(id = "new", g = 2.5), allow_new_levels = TRUE), term, "data")
    expect_false(anyNA(fitted(f, data.frame(row = 1), allow_new_levels = TRUE)))
  }
  f <- quick_fit(y ~ (1 | factor(g)), d)
  expect_equal(fitted(f, data.frame(g = c(d$g[1], "new")), allow_new_levels = TRUE)[1, ], fitted(f)[1, ])
})

test_that("a term that needs every level has its value in any one row", {
  d <- mixed_table()
  for (term in c("relevel(factor(w), '3')", "factor(w, labels = c('a', 'b', 'c'))", "poly(x, z, degree = 2)")) {
    f <- quick_fit(reformulate(term, "y"), d)
    for (row in match(1:3, d$w)) {
      expect_equal(fitted(f, d[row, ])[1, ], fitted(f)[row, ])
    }
  }
  f <- quick_fit(y ~ factor(w, labels = c("a", "b", "c")), d)
  expect_refusal(fitted(f, data.frame(w = 2:4)), "factor(w, labels", "data")
})

test_that("a term that fills gaps from the other rows does not take them from new ones", {
  filled <- function(x, by) replace(x, is.na(x), by(x, na.rm = TRUE))
  d <- mixed_table()
  new <- data.frame(w = c(NA, 9, 9))
  f <- quick_fit(y ~ filled(w, median), d)
  expect_equal(fitted(f, new), fitted(f, data.frame(w = c(median(d$w), 9, 9))))
  expect_refusal(fitted(quick_fit(y ~ filled(w, mean), d), new), "filled(w, mean)", "data")
})

test_that("a term sees new columns in the types that it saw in the fit", {
  d <- transform(
    mixed_table(), ten = 5 * k, text = paste(10 * w), f = factor(f), time = as.POSIXct("2020-01-01", "UTC") + 3600 * g
  )
  d$m <- cbind(one = d$x, two = d$z)
  f <- quick_fit(y ~ I(ten > 7) + as.numeric(text) + as.integer(f) + as.numeric(format(time, "%H")) + m, d)
  new <- transform(d, ten = paste(ten), text = factor(text), f = factor(f, c("r", "q", "p")))
  attr(new$time, "tzone") <- "Asia/Tokyo"
  new$m <- d$m[, 2:1]
  expect_equal(fitted(f, new), fitted(f))
  expect_refusal(fitted(f, replace(d, "ten", "many")), "`ten`", "data")
  expect_refusal(fitted(f, replace(d, "f", "s")), "as.integer(f)", "data")
  expect_refusal(fitted(quick_fit(y ~ I(o > "low"), d), data.frame(o = "lowest")), "`lowest`", "data")
  by_id <- quick_fit(y ~ (1 | paste0("s", id)), transform(d, id = 100000L * g))
  expect_equal(fitted(by_id, data.frame(id = 1e5 * d$g), allow_new_levels = TRUE), fitted(by_id))
  by_label <- quick_fit(y ~ I(f == "p"), d)
  expect_equal(fitted(by_label, data.frame(f = "s")), fitted(by_label, data.frame(f = "q")))
})

test_that("statistics warn of a term that reads a factor's codes", {
  d <- mixed_table()
  expect_warning(
    fitted(quick_fit(y ~ as.integer(o), suff_stats(y ~ as.integer(o), d)), d), "`o`", class = "suffbayes_levels_warning"
  )
  expect_silent(fitted(quick_fit(y ~ I(o > "low"), suff_stats(y ~ I(o > "low"), d)), d))
})

test_that("NA in a factor whose contrasts sum to zero is the mean over its levels", {
  d <- mixed_table()
  levels <- data.frame(f = c("p", "q", "r", NA), x = 2, g = 1)
  for (coding in c("contr.sum", "contr.helmert", "contr.poly")) {
    draws <- posterior_linpred(quick_fit(y ~ f * x + (f | g), d, contrasts = list(f = coding)), newdata = levels)
    expect_equal(draws[, 4], rowMeans(draws[, 1:3]))
  }
  for (f in list(quick_fit(y ~ f, d), quick_fit(y ~ 0 + f, d, contrasts = list(f = "contr.sum")))) {
    expect_identical(is.na(fitted(f, levels)[, 1]), is.na(levels$f))
  }
  expect_true(is.na(fitted(quick_fit(y ~ cut(z, 1:3, ordered_result = TRUE), d), data.frame(z = 9))[1]))
  d$f[d$f == "r"] <- NA
  f <- quick_fit(y ~ f, transform(d, f = addNA(f)))
  expect_equal(fitted(f, d), fitted(f))
  expect_equal(fitted(f, transform(d, f = factor(f))), fitted(f))
})
