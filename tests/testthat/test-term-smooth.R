test_that("smooths have brms's columns, names and default priors", {
  d <- transform(curve_table(120), g = factor(g), b = x > z / 4)
  formulas <- list(
    y ~ s(x), y ~ s(x, bs = "cr", k = 6) + s(log(z), bs = "ps"), y ~ s(x, z, k = 12), y ~ t2(x, z, k = c(4, 3)),
    y ~ f + s(x, by = f, k = 5), y ~ s(x, by = z, k = 5), y ~ s(x, by = o, k = 5), y ~ s(g, bs = "re"),
    y ~ s(x, g, bs = "fs", k = 4), y ~ s(x, bs = "cc", k = 5), y ~ s(x, bs = "ts", k = 5), y ~ s(x, fx = TRUE, k = 4)
  )
  for (formula in formulas) {
    knots <- if (grepl("cc", deparse1(formula))) list(x = c(0, 1))
    fitted <- quick_fit(formula, d, knots = knots)
    theirs <- stan_data(formula, d, knots = knots)
    expect_equal(c(columns_of(fitted, "bs_")), as.double(theirs$Xs), tolerance = 1e-7)
    expect_equal(
      c(columns_of(fitted, "s_")), as.double(unlist(theirs[startsWith(names(theirs), "Zs_")])), tolerance = 1e-7
    )
    names <- variables(fitted)
    expect_identical(names[startsWith(names, "bs_")], paste0("bs_", colnames(theirs$Xs), recycle0 = TRUE))
    if (any(startsWith(names, "sds_"))) {
      rows <- function(table) sort(do.call(paste, table[c("prior", "class", "coef")]))
      expect_identical(
        rows(default_priors(formula, d, knots = knots)), rows(brms::get_prior(formula, d, knots = knots))
      )
    }
  }
  expect_identical(
    grep("^s.*(_1|\\[1\\])$", variables(quick_fit(bf(y ~ s(x, by = f, k = 4), sigma ~ s(z, k = 4)), d)), value = TRUE),
    c("sds_sxfp_1", "sds_sxfq_1", "sds_sigma_sz_1", "s_sxfp_1[1]", "s_sxfq_1[1]", "s_sigma_sz_1[1]")
  )
})

test_that("a smooth has the posterior of its dense covariance, alone and beside group effects", {
  d <- curve_table()
  new <- rbind(d, transform(d[1:3, ], x = c(-0.1, 0.5, 1.2)))
  made <- mgcv::smoothCon(mgcv::s(x, k = 6), d, absorb.cons = TRUE, diagonal.penalty = TRUE)[[1L]]
  x <- mgcv::PredictMat(made, new)
  for (has_groups in c(FALSE, TRUE)) {
    truth <- dense_posterior(
      d$y, function() if (has_groups) tight_scales("sds_sx_1", "sd_g__Intercept") else tight_scales("sds_sx_1"),
      function(p) {
        groups <- if (has_groups) p[[3L]]^2 * outer(new$g, new$g, `==`) else 0
        list(signal = 1 + tcrossprod(x[, 5L]) + p[[2L]]^2 * tcrossprod(x[, 1:4]) + groups)
      }
    )
    formula <- if (has_groups) y ~ 0 + Intercept + s(x, k = 6) + (1 | g) else y ~ 0 + Intercept + s(x, k = 6)
    priors <- tight_priors("sds", if (has_groups) "sd")
    expect_dense_posterior(fit(formula, d, prior = priors), truth, new)
    on_cells <- fit(bf(formula, nu = 1e6), d, student(), priors)
    expect_identical(on_cells$method, "cells")
    expect_dense_posterior(on_cells, truth, new)
  }
})

test_that("a fixed SD gives mgcv's estimate at that penalty, for counts too", {
  d <- quakes[1:300, ]
  made <- mgcv::smoothCon(mgcv::s(mag, k = 6), d, absorb.cons = TRUE, diagonal.penalty = TRUE)[[1L]]
  x <- made$X
  theirs <- mgcv::gam(d$stations ~ x, family = poisson(), paraPen = list(x = list(made$S[[1L]], sp = 1 / 0.5^2)))
  ours <- fit(stations ~ s(mag, k = 6), d, poisson(), prior(constant(0.5), class = sds, coef = "s(mag,k=6)"))
  wanted <- predict(theirs, se.fit = TRUE)
  found <- fitted(ours, scale = "linear")
  expect_within(found[, 1L], wanted$fit, 0.15 * wanted$se.fit)
  expect_within(found[, 2L], wanted$se.fit, 0.08 * wanted$se.fit)
})

test_that("smooths of many rows keep the basis that all the rows give, and build no matrix of them", {
  withr::local_seed(1)
  n <- 60000
  d <- data.frame(x = rexp(n), z = round(runif(n), 2), f = rep_len(c("p", "q"), n))
  d$y <- sin(d$x) + d$z^2 + rnorm(n)
  some <- d[1:300, ]
  for (term in expression(s(x, bs = "cr"), s(z), s(x, bs = "ps"), s(z, bs = "cc"), s(x, xt = list(max.knots = 200)))) {
    fitted <- quick_fit(as.formula(call("~", quote(y), term)), d)
    expect_length(fitted$blueprint$variables[[2L]]$bases[[1L]][[1L]]$table, 2L)
    made <- mgcv::smoothCon(eval(term, asNamespace("mgcv")), d, absorb.cons = TRUE, diagonal.penalty = TRUE)[[1L]]
    penalised <- diag(made$S[[1L]]) > 0
    wanted <- tcrossprod(made$X[1:300, penalised]) / made$S[[1L]][1L]
    expect_within(tcrossprod(columns_of(fitted, "s_", some)), wanted, 0.02 * max(wanted))
    whole <- columns_of(fitted, "s_")
    expect_within(whole[1:300, ], columns_of(fitted, "s_", some), 1e-7 * max(whole))
    expect_within(colMeans(whole), 0, 1e-9 * max(whole))
  }
  blocked <- fit(y ~ t2(x, z, k = 4) + (1 | f), d, prior = set_prior("constant(1000)", c("sds", "sd")))
  x <- cbind(columns_of(blocked, "bs_"), columns_of(blocked, "s_"))
  wanted <- predict(lm(d$y ~ x + d$f), se.fit = TRUE)
  expect_within(fitted(blocked, some)[, 1L], wanted$fit[1:300], 0.15 * wanted$se.fit[1:300])
})

test_that("each smooth is shown on its own, and they sum to the linear predictor", {
  d <- curve_table(80)
  fitted <- quick_fit(y ~ s(x, by = f, k = 5) + t2(z, w, k = 4), d)
  parts <- lapply(c("s(x,by=f,k=5)", "t2(z, w, k = 4)"), posterior_smooths, object = fitted)
  expect_equal(
    parts[[1L]] + parts[[2L]] + c(as.matrix(fitted, "b_Intercept")), posterior_linpred(fitted), ignore_attr = TRUE
  )
  shown <- conditional_smooths(fitted, resolution = 7)
  expect_identical(vapply(shown, nrow, 0L), c(`mu: s(x,by=f,k=5)` = 14L, `mu: t2(z,w,k=4)` = 49L))
  expect_equal(shown[[2L]]$estimate__, apply(posterior_smooths(fitted, "t2(z,w,k=4)", shown[[2L]]), 2L, median))
  expect_lt(nrow(conditional_smooths(fitted, "t2(z,w,k=4)", too_far = 0.02, resolution = 7)[[1L]]), 49L)
  surface <- conditional_effects(fitted, "z:w", surface = TRUE, resolution = 6)
  expect_equal(surface[[1L]]$estimate__, apply(posterior_epred(fitted, surface[[1L]]), 2L, median))
  for (picture in c(plot(shown, plot = FALSE), plot(surface, TRUE, FALSE, stype = "raster"))) {
    expect_gt(nrow(ggplot2::ggplot_build(picture)$data[[1L]]), 10L)
  }
  expect_every_verb(fitted, d)
  expect_refusal(conditional_smooths(fitted, "s(w)"), "no smooth `s(w)`")
})

test_that("smooths go with any family and parameter, and keep what their arguments name", {
  d <- transform(curve_table(150), rating = cut(y, 3, FALSE), yes = y > 0, spent = pmax(y, 0))
  fitted <- local({
    size <- 4
    quick_fit(y ~ s(x, k = size, bs = "cr"), d, knots = list(x = c(0, 0.2, 0.5, 1)))
  })
  expect_identical(suppressWarnings(update(fitted, seed = 1))$draws, fitted$draws)
  expect_length(grep("^s", variables(suppressWarnings(update(fitted, y ~ x)))), 1L)
  cases <- list(
    list(rating ~ s(x, k = 4), cumulative()), list(factor(rating) ~ s(x, k = 4), categorical()),
    list(yes ~ s(x, k = 4) + (1 | g), bernoulli()), list(bf(spent ~ z, hu ~ s(x, k = 4)), hurdle_gamma())
  )
  for (case in cases) {
    expect_every_verb(quick_fit(case[[1L]], d, case[[2L]]), d)
  }
})

test_that("the prior of a smooth's coefficients is normal given its SD", {
  drawn <- fit(y ~ 0 + s(x, k = 5), curve_table(), prior = tight_priors("sds"), sample_prior = "only")
  expect_quantiles(as.matrix(drawn, "sds_sx_1"), function(p) qgamma(p, 6, 7))
  expect_quantiles(as.matrix(drawn, "s_sx_1[2]") / as.matrix(drawn, "sds_sx_1"), qnorm)
})

test_that("what a smooth cannot be is refused by name", {
  d <- curve_table()
  expect_refusal(fit(y ~ s(k), d), "`s(k)`", "formula")
  expect_refusal(fit(y ~ s(k, bs = "cr"), d), "take 4 distinct values")
  expect_refusal(fit(y ~ te(x, z), d), "use t2()", "unsupported")
  expect_refusal(fit(y ~ s(x):f, d), "`by`")
  expect_refusal(fit(y ~ s(x, sp = 1), d), "`sp`", "unsupported")
  expect_refusal(fit(y ~ s(x, knots = 3), d), "no argument `knots`")
  expect_refusal(fit(y ~ (s(x) | g), d), "Smooths in this place")
  expect_refusal(fit(y ~ s(x), d, knots = list(z = 1:3)), "`knots` has `z`")
  expect_refusal(fit(y ~ s(x), in_chunks(d, 1:2)), "all the rows", "unsupported")
  expect_refusal(fit(y ~ s(x), suff_stats(y ~ x, d)), "all the rows", "unsupported")
  expect_refusal(fit(I(cbind(y, z)) ~ s(x), d), "`s(x)`", "unsupported")
})

test_that("a logical `by` is a factor, with a curve for each value", {
  d <- transform(curve_table(60), yes = f == "q")
  logical <- quick_fit(y ~ s(x, by = yes, k = 5), d)
  expect_true(all(c("sds_sxyesFALSE_1", "sds_sxyesTRUE_1") %in% variables(logical)))
  expect_equal(fitted(logical, d), fitted(quick_fit(y ~ s(x, by = f, k = 5), d)))
})

test_that("on many rows, curves for each level keep their knots, and a surface its basis unless it says otherwise", {
  d <- transform(curve_table(most_smooth_rows + 1L), x = qexp(x), f = factor(f))
  some <- 1:200
  levelled <- y ~ s(x, f, bs = "fs", k = 5, xt = list(max.knots = 100))
  theirs <- stan_data(levelled, d)
  wanted <- tcrossprod(theirs$Zs_1_1[some, ])
  expect_within(tcrossprod(columns_of(quick_fit(levelled, d), "s_sxf_1", d[some, ])), wanted, 0.05 * max(wanted))
  surface <- y ~ t2(x, z, k = 4)
  expect_equal(c(columns_of(quick_fit(surface, d), "bs_", d[some, ])), c(stan_data(surface, d)$Xs[some, ]))
  expect_message(default_priors(surface, curve_table(most_surface_rows + 1L)), class = "suffbayes_smooth_message")
})

test_that("on many rows, a long tail leaves a thin plate's columns those of brms", {
  withr::local_seed(1)
  n <- most_smooth_rows + 1L
  d <- data.frame(y = rnorm(n), x = rlnorm(n, 0, 2), rare = runif(n) * (runif(n) < 0.0005), w = runif(n))
  d$f <- gl(2L, 1L, n)
  d$x <- signif(d$x, 2L)
  for (formula in c(y ~ s(x), y ~ s(rare), y ~ s(x, by = w), y ~ s(x, by = f), y ~ s(x, bs = "ts"))) {
    some <- c(1:100, order(-d$x)[1:20], which(d$rare > 0))
    theirs <- stan_data(formula, d)
    ours <- quick_fit(formula, d)
    wanted <- tcrossprod(do.call(cbind, theirs[startsWith(names(theirs), "Zs_")])[some, ])
    expect_within(tcrossprod(columns_of(ours, "s_", d[some, ])), wanted, 0.02 * max(wanted))
    if (length(theirs$Xs)) {
      expect_within(abs(columns_of(ours, "bs_", d[some, ])), abs(theirs$Xs[some, ]), 0.02 * max(abs(theirs$Xs)))
    }
  }
})

test_that("a mean and a spread that could fit some rows exactly still mix", {
  withr::local_seed(1)
  d <- mgcv::gamSim(1, n = 200, verbose = FALSE)[1:30, ]
  crowded <- suppressWarnings(fit(bf(y ~ s(x2) + s(x1), sigma ~ s(x2) + s(x1)), d, chains = 2, iter = 1000))
  spread <- as.array(crowded, "b_sigma_Intercept")[, , 1L]
  expect_gt(posterior::ess_bulk(spread), 200)
  expect_within(mean(spread), log(summary(mgcv::gam(y ~ s(x2) + s(x1), data = d))$scale) / 2, 2 * sd(spread))
})

test_that("advice on a smooth that cannot be made suits the cause", {
  d <- curve_table(60)
  expect_refusal(quick_fit(y ~ s(f), d), "`f` is a factor")
  expect_no_match(conditionMessage(expect_error(quick_fit(y ~ s(x, bs = "zz"), d))), "distinct")
  in_sigma <- quick_fit(bf(y ~ 1, sigma ~ s(x, k = 4)), d)
  expect_identical(posterior_smooths(in_sigma, "s(x,k=4)"), posterior_smooths(in_sigma, "s(x,k=4)", dpar = "sigma"))
})

test_that("smooths in the mean and the spread of a few rows stay out of the spikes", {
  for (seed in c(2L, 4L)) {
    withr::local_seed(seed)
    n <- c(60L, 40L)[seed / 2L]
    d <- transform(data.frame(x = rnorm(n), z = rnorm(n)), y = sin(x) + z / 2 + rnorm(n) * exp(x / 3) / 2)
    few <- suppressWarnings(fit(bf(y ~ t2(x, z), sigma ~ s(x) + s(z)), d, chains = 2, iter = 600))
    expect_within(mean(as.matrix(few, "b_sigma_Intercept")), log(0.5) + mean(d$x) / 3, 0.3)
  }
})
