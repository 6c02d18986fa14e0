imputed_tables <- function() {
  d <- curve_table(60)
  lapply(1:3, function(set) transform(d, z = replace(z, 1:20, 1 + set / 2 + y[1:20] * (set - 2))))
}

test_that("the pooled draws are those of each data set in turn, and R-hat is judged within each", {
  sets <- imputed_tables()
  priors <- prior(normal(0, 3), class = Intercept)
  for (case in list(list(y ~ z + (x | g), gaussian()), list(o ~ z + (1 | g), cumulative()))) {
    pooled <- expect_silent(fit(case[[1L]], sets, case[[2L]], priors))
    expect_identical(c(nchains(pooled), dim(pooled$rhats)[1L]), c(12L, 3L))
    expect_equal(rhat(pooled)[["b_z"]], max(pooled$rhats$b_z))
    for (k in seq_along(sets)) {
      alone <- fit(case[[1L]], sets[[k]], case[[2L]], priors)
      own <- (k - 1L) * 4000L + 1:4000
      both <- function(of) list(of(pooled, own), of(alone, 1:4000))
      draws <- both(function(fit, ids) {
        cbind(as.matrix(fit, "^[br]_", TRUE, ids), posterior_linpred(fit, newdata = sets[[1L]], draw_ids = ids))
      })
      expect_within(colMeans(draws[[1L]]), colMeans(draws[[2L]]), 0.15 * apply(draws[[2L]], 2L, sd))
    }
  }
  pooled <- fit(y ~ z, sets)
  expect_gt(posterior::rhat(as.array(pooled)[, , "b_z"]), 1.1)
  expect_identical(update(pooled, seed = 1)$draws, pooled$draws)
  expect_warning(fitted(pooled), "first imputed data set", class = "suffbayes_imputed_warning")
  expect_refusal(suppressWarnings(kfold(pooled)), "imputed", "unsupported")
})

test_that("every data set has the first one's basis, and must have its levels", {
  sets <- imputed_tables()[c(1L, 3L)]
  sets[[2L]]$x <- rev(sets[[2L]]$x)^2
  pooled <- fit(y ~ s(x, k = 4) + poly(w, 2), sets)
  second <- posterior_epred(pooled, sets[[2L]], draw_ids = 4001:8000)
  expect_within(
    colMeans(second), fitted(fit(y ~ s(x, k = 4) + poly(w, 2), sets[[2L]]))[, 1L], 0.3 * apply(second, 2L, sd)
  )
  sets[[2L]]$f[1L] <- "r"
  expect_refusal(fit(y ~ f, sets), "`f` has other levels or points in data set 2", "data")
})

test_that("a term that is made from all the rows means the same in each data set", {
  sets <- imputed_tables()
  pooled <- fit(y ~ poly(z, 2), sets)
  third <- posterior_epred(pooled, sets[[3L]], draw_ids = 8001:12000)
  expect_within(colMeans(third), fitted(lm(y ~ poly(z, 2), sets[[3L]])), 0.15 * apply(third, 2L, sd))
})

test_that("mice's object is its completed data sets", {
  sets <- lapply(imputed_tables(), `[`, c("y", "z"))
  data <- transform(sets[[1L]], z = replace(z, 1:20, NA))
  imp <- list(y = data[0L, ], z = as.data.frame(lapply(sets, function(set) set$z[1:20])))
  mids <- structure(list(data = data, imp = imp, m = 3L, where = is.na(data)), class = "mids")
  expect_identical(quick_fit(y ~ z, mids)$draws, quick_fit(y ~ z, sets)$draws)
})

test_that("data sets may order their rows differently, and each may bring the same `data2`", {
  d <- curve_table(12)
  related <- list(A = structure(diag(6), dimnames = list(1:6, 1:6)))
  formula <- y ~ gp(k) + (1 | gr(g, cov = A))
  pooled <- fit(formula, list(d, d[12:1, ]), data2 = list(related, related))
  each <- lapply(list(1:4000, 4001:8000), function(ids) posterior_epred(pooled, d, draw_ids = ids))
  expect_within(colMeans(each[[2L]]), colMeans(each[[1L]]), 0.2 * apply(each[[1L]], 2L, sd))
  expect_refusal(fit(formula, list(d, d), data2 = list(related, list(A = 2 * related$A))), "same for every data set")
})

test_that("the order of a factor's levels may differ between the data sets", {
  d <- transform(mixed_table(), f = factor(f), h = factor(h))
  turned <- transform(d, f = factor(f, rev(levels(f))), h = factor(h, rev(levels(h))))
  formula <- y ~ f + (1 | h)
  expect_identical(quick_fit(formula, list(d, turned))$draws, quick_fit(formula, list(d, d))$draws)
  expect_identical(default_priors(formula, list(d, turned)), default_priors(formula, d))
})
