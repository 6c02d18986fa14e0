test_that("passes over chunks give the posterior of the rows, for every family", {
  local_few_cells()
  d <- many_rows()
  models <- c(pass_models(), list(
    list(y | se(s, sigma = TRUE) ~ x, family = gaussian()),
    list(won ~ x + o, family = bernoulli("probit")),
    list(bf(amount | cens(b) + trunc(ub = 100) ~ x, shape ~ z), family = weibull())
  ))
  d$o <- mixed_table(nrow(d), 2)$o
  for (arguments in models) {
    # In this order the first chunks lack some levels.
    found <- suppressWarnings(do.call(by_passes, c(arguments, list(data = cycling(d[order(d$f, d$h), ], 5L)))))
    exact <- do.call(fit, c(arguments, list(data = d, iter = 6000)))
    expect_same_posterior(exact, found, 0.1 + summary(found)$distance / 2)
    expect_lt(summary(found)$distance, 0.6)
  }
  covered <- vapply(pass_models(), function(model) tolower(model$family$family), "")
  expect_setequal(covered, names(Filter(function(about) length(about$written), family_catalogue())))
})

test_that("the distance bounds the error that quadrature finds, and shrinks with the rows", {
  local_few_cells()
  withr::local_seed(1)
  distances <- vapply(c(600, 6000, 60000), FUN.VALUE = 0, function(n) {
    d <- data.frame(x = rexp(n))
    d$y <- rbinom(n, 1, plogis(-4 * (0.5 + d$x)))
    found <- suppressWarnings(by_passes(y ~ 0 + I(0.5 + x), cycling(d), bernoulli()))
    peak <- summary(suppressWarnings(glm(y ~ 0 + I(0.5 + x), binomial(), d)))$coefficients
    z <- seq(-8, 8, 0.1)
    log_lik <- vapply(peak[1L] + peak[2L] * z, function(b) sum(dbinom(d$y, 1, plogis(b * (0.5 + d$x)), log = TRUE)), 0)
    ratios <- exp(log_lik - max(log_lik) + z^2 / 2)
    normal <- proportions(dnorm(z))
    exact <- proportions(ratios * normal)
    expect_gt(summary(found)$distance, max(abs(sum(exact * z)), sum(abs(exact - normal))))
    expect_lt(summary(found)$distance, 5 * sqrt(sum(exact^2 / normal) - 1))
    summary(found)$distance
  })
  expect_true(all(distances[-1L] < distances[-3L] / 2))
})

test_that("a fit by passes says that it is approximate, and warns where it is far off", {
  local_few_cells()
  d <- many_rows(20000)
  found <- expect_no_warning(by_passes(won ~ x, cycling(d), bernoulli()))
  expect_output(print(found), "not the exact posterior; [3-6] passes;\\s+distance = 0.0")
  d$rare <- seq_len(nrow(d)) %in% c(which(d$won == 1)[20:25], which(d$won == 0)[20])
  expect_warning(by_passes(won ~ x + rare, cycling(d), bernoulli()), "distance", class = "suffbayes_diagnostic_warning")
  d$won[d$rare] <- 1
  expect_warning(by_passes(won ~ x + rare, cycling(d), bernoulli()), "separation")
  expect_warning(by_passes(x > 0 ~ x, cycling(d), bernoulli()), "separation")
  twins <- won ~ x + I(x + 1e-7 * z)
  expect_refusal(by_passes(twins, cycling(d), bernoulli()), "almost a sum of others", "numerical")
  expect_warning(by_passes(bf(y ~ x, nu = 3), cycling(d), student()), "several modes")
})

test_that("few cells are read once and kept, and other algorithms are refused with the way out", {
  local_few_cells()
  d <- many_rows()
  kept <- fit(won ~ f, in_chunks(d, 1:3), bernoulli(), algorithm = "laplace")
  expect_identical(summary(update(kept, . ~ 1))$method, "cells")
  expect_identical(fit(bf(y ~ x, sigma ~ f), in_chunks(d, 1:3), algorithm = "laplace")$method, "classes")
  expect_refusal(fit(won ~ x, cycling(d), bernoulli()), "algorithm = \"laplace\"", "limit")
  expect_refusal(fit(won ~ x + (1 | g), cycling(d), bernoulli(), algorithm = "laplace"), "Without group terms", "limit")
  d$step <- rep_len(1:3, nrow(d))
  expect_refusal(fit(won ~ x + mo(step), cycling(d), bernoulli(), algorithm = "laplace"), "with `mo(step)`", "limit")
  expect_refusal(fit(won ~ x, cycling(d), skew_normal(), algorithm = "laplace"), "family `skew_normal`", "limit")
  expect_refusal(by_passes(won ~ x, cycling(d), bernoulli(), init = list(b = 1)), "`init`", "argument")
})

test_that("the rows must come again, and be the same", {
  local_few_cells()
  d <- many_rows()
  expect_refusal(by_passes(won ~ x, in_chunks(d, 1:3), bernoulli()), "must start again", "limit")
  # `reset` is obeyed even if an earlier reader stopped half way.
  position <- 2L
  resetting <- function(reset) {
    position <<- if (reset) 0L else position + 1L
    if (position %in% 1:3) d[seq_len(nrow(d)) %% 3L + 1L == position, ]
  }
  expect_equal(fixef(by_passes(won ~ x, resetting, bernoulli())), fixef(by_passes(won ~ x, cycling(d), bernoulli())))
  eager <- function(reset = FALSE) {
    if (reset) resetting(TRUE)
    resetting(FALSE)
  }
  left <- NULL
  assigning <- function(reset) {
    if (reset) {
      left <<- d
    } else {
      on.exit(left <<- NULL)
      left
    }
  }
  for (data in list(eager, assigning)) {
    expect_equal(nobs(suff_stats(won ~ f, data)), nrow(d))
  }
  changing <- function(later) {
    chunks <- cycling(d)
    function() {
      chunk <- chunks()
      if (is.null(chunk)) chunks <<- cycling(later)
      chunk
    }
  }
  others <- list(d[-20, ], rbind(d, d[20, ]), transform(d, x = x + 1e-4), transform(d, f = replace(f, 20, "new")))
  for (later in c(others, list(transform(d, f = replace(f, f == "p", "q"))))) {
    expect_refusal(by_passes(won ~ x + f, changing(later), bernoulli()), "other rows", "data")
  }
  expect_no_error(suppressWarnings(by_passes(won ~ x + f, changing(d[rev(seq_len(nrow(d))), ]), bernoulli())))
})

test_that("a fit by passes serves the verbs that need no rows, and its cache notices other rows", {
  local_few_cells()
  d <- many_rows(20000)
  path <- withr::local_tempfile(fileext = ".rds")
  cached <- function(d) by_passes(won ~ x + I(2 * x), cycling(d), bernoulli(), file = path, file_refit = "on_change")
  found <- cached(d)
  expect_identical(rownames(fixef(found)), c("Intercept", "x"))
  expect_lt(file.size(path), 2e5)
  new <- data.frame(x = c(-1, 2))
  expect_within(fitted(readRDS(path), new)[, 1L], predict(glm(won ~ x, binomial(), d), new, "response"), 0.002)
  expect_refusal(fitted(found), "`newdata`", "data")
  expect_refusal(update(found, . ~ 1), "`newdata`", "data")
  expect_identical(summary(update(found, . ~ z, newdata = cycling(d)))$method, "passes")
  expect_lt(fixef(cached(transform(d, won = 1 - won)))["x", 1L], 0)
})
