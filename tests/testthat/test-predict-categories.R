test_that("predictions of categories have brms's shapes, and agree with each other", {
  withr::local_seed(1)
  d <- transform(housing(), Kind = factor(Sat, ordered = FALSE))
  labels <- c("Low", "Medium", "High")
  fits <- list(
    fit(Sat | weights(Freq) ~ Infl + (1 | Type), d, cumulative(), set_prior("normal(0, 1)", "sd")),
    fit(Kind | weights(Freq) ~ Infl + Cont, d, categorical())
  )
  for (f in fits) {
    chances <- posterior_epred(f)
    expect_identical(dimnames(chances), list(NULL, NULL, labels))
    expect_equal(fitted(f)[, "Estimate", ], colMeans(chances), ignore_attr = TRUE)
    expect_identical(dimnames(fitted(f))[[3L]], sprintf("P(Y = %s)", labels))
    expect_identical(colnames(predict(f)), sprintf("P(Y = %s)", labels))
    expect_within(predict(f), colMeans(chances), 0.035)
    expect_identical(levels(posterior_predict(f, ndraws = 2)), labels)
    expect_identical(levels(simulate(f)$sim_1), labels)
    expect_identical(is.na(predict(f, transform(d[1:2, ], Infl = c(NA, "Low")))[, 1]), c(TRUE, FALSE))
    theirs <- suppressWarnings(loo::loo(log_lik(f)))
    expect_equal(suppressWarnings(loo(f))$pointwise[, 1], theirs$pointwise[, 1], tolerance = 0.01)
    expect_refusal(residuals(f), "no residual", "unsupported")
    expect_equal(fixef(update(f, seed = 1)), fixef(f))
    expect_identical(tidy(f, "fixed")$estimate, unname(fixef(f)[, 1]))
    effect <- conditional_effects(f, "Infl", categorical = TRUE, robust = FALSE)[["Infl:cats__"]]
    want <- fitted(f, data.frame(Infl = labels, Cont = "Low"), re_formula = NA)
    expect_equal(effect$estimate__, c(want[, "Estimate", ]))
    expect_identical(effect$cats__, factor(rep(labels, each = 3), labels))
  }
  expect_identical(dimnames(posterior_linpred(f))[[3L]], c("muMedium", "muHigh"))
  expect_equal(posterior_linpred(f)[, , 2L], posterior_epred(f, dpar = "muHigh"))
  expect_refusal(bayes_R2(f), "not defined", "unsupported")
  expect_warning(ratings <- conditional_effects(fits[[1L]], robust = FALSE)$Infl, "categorical = TRUE")
  expect_equal(ratings$estimate__, c(fitted(fits[[1L]], ratings, re_formula = NA)[, "Estimate", ] %*% 1:3))
  expect_warning(expect_lt(bayes_R2(fits[[1L]])[1L], 0.2), class = "suffbayes_ratings_warning")
  expect_refusal(conditional_effects(quick_fit(Freq ~ Sat, d), categorical = TRUE), "`categorical`")
})

test_that("categories can be drawn, cross-validated and given to emmeans", {
  skip_if_not_installed("bayesplot")
  skip_if_not_installed("emmeans")
  withr::local_seed(1)
  d <- category_table(120)
  rated <- fit(rating ~ x + f, d, cumulative("probit"))
  chosen <- fit(f ~ x + b, d, categorical())
  for (f in list(rated, chosen)) {
    bars <- ggplot2::layer_data(pp_check(f, "bars"))
    expect_equal(bars$y, c(table(d[[all.vars(formula(f))[1L]]])), ignore_attr = TRUE)
    picture <- plot(conditional_effects(f, categorical = TRUE), plot = FALSE)[[1L]]
    expect_s3_class(ggplot2::ggplot_build(picture), "ggplot_built")
    expect_within(kfold(f, K = 10)$estimates[1L], loo(f)$estimates[1L], 4)
  }
  expect_equal(c(posterior_linpred(rated, newdata = data.frame(x = 2, f = "p"))), 2 * unname(as.matrix(rated)[, "b_x"]))
  means <- summary(emmeans::emmeans(rated, "f"), point.est = mean)
  expect_equal(means$emmean, colMeans(posterior_linpred(rated, newdata = data.frame(x = mean(d$x), f = means$f))))
  means <- summary(emmeans::emmeans(chosen, c("b", "rep.meas")), point.est = mean)
  grid <- data.frame(x = mean(d$x), b = c(FALSE, TRUE))
  expect_equal(means$emmean, c(colMeans(posterior_linpred(chosen, newdata = grid))))
  expect_s3_class(pp_check(fit(count ~ x, d, zero_inflated_poisson()), "rootogram"), "ggplot")
})

test_that("a matrix of categories is predicted column by column", {
  withr::local_seed(1)
  d <- category_table()
  f <- fit(counts | trials(size) ~ x, d, multinomial())
  expect_identical(dim(posterior_predict(f, ndraws = 5)), c(5L, 60L, 3L))
  expect_within(predict(f)[, 1, ], fitted(f)[, 1, ], 0.1)
  expect_equal(residuals(f)[, 1, ], d$counts - fitted(f)[, 1, ], ignore_attr = TRUE)
  effect <- conditional_effects(f, robust = FALSE)[[1L]]
  expect_equal(c(tapply(effect$estimate__, effect$x, sum)), rep(1, 100), ignore_attr = TRUE)
  expect_refusal(pp_check(f), "multinomial", "unsupported")
  model <- suff_model(shares ~ x, d, dirichlet())
  expect_equal(rowSums(model$simulate(model$constrain(model$start))$shares), rep(1, 60))
})
