test_that("predictions are the draws times the design", {
  d <- mixed_table()
  f <- quick_fit(count ~ x + f + offset(log(z)) + (x | g) + (1 | h), d, poisson())
  p <- as.matrix(f)
  fixed <- p[, 1:4] %*% t(model.matrix(~ x + f, d)) + rep(log(d$z), each = 200)
  intercepts <- p[, sprintf("r_g[%d,Intercept]", d$g)]
  all <- fixed +
    intercepts +
    p[, sprintf("r_g[%d,x]", d$g)] * rep(d$x, each = 200) +
    p[, sprintf("r_h[%s,Intercept]", d$h)]
  expect_equal(posterior_linpred(f), all, ignore_attr = TRUE)
  expect_equal(posterior_epred(f, d[c("x", "f", "z")], re_formula = NA), exp(fixed), ignore_attr = TRUE)
  expect_equal(
    posterior_linpred(f, re_formula = ~ (1 | g), draw_ids = 3:4),
    (fixed + intercepts)[3:4, ],
    ignore_attr = TRUE
  )
  expect_equal(
    fitted(f, probs = 0.1),
    cbind(colMeans(exp(all)), apply(exp(all), 2, sd), apply(exp(all), 2, quantile, 0.1)),
    ignore_attr = TRUE
  )
  expect_equal(
    residuals(f, robust = TRUE)[, 1:2],
    cbind(d$count - apply(exp(all), 2, median), apply(exp(all), 2, mad)),
    ignore_attr = TRUE
  )
  errors <- t(d$count - t(exp(all)))
  explained <- apply(exp(all), 1, var)
  expect_equal(c(bayes_R2(f, summary = FALSE)), explained / (explained + apply(errors, 1, var)))
})

test_that("new rows use the fit's own bases, contrasts and levels", {
  d <- transform(mixed_table(), h = factor(h))
  formula <- y ~ poly(x, 2) +
    splines::bs(z, 4) +
    I(scale(s)^2) +
    I(k - mean(k)) +
    o +
    relevel(h, "c") +
    factor(w) +
    (scale(x) | g)
  f <- withr::with_options(list(contrasts = c("contr.sum", "contr.helmert")), quick_fit(formula, d))
  for (i in c(1, 50)) {
    expect_equal(
      c(posterior_epred(f, transform(d[i, ], o = as.character(o), h = as.character(h)))),
      posterior_epred(f)[, i]
    )
  }
  expect_refusal(predict(f, transform(d, o = "top")), "`top`", "data")
  expect_refusal(predict(f, d[names(d) != "z"]), "`z`", "data")
  expect_refusal(predict(f, ndrws = 5), "ndrws", "argument")
  expect_refusal(predict(f, re_formula = ~ (1 | h)), "`h`", "argument")
})

test_that("groups match by value", {
  ids <- list(100000L * (1:12), 1e5 * (1:12), factor(1e5 * (1:12)), sprintf("%d00000", 1:12))
  d <- mixed_table()
  for (fitted_id in ids) {
    f <- quick_fit(y ~ (1 | id), transform(d, id = fitted_id[g]))
    for (id in ids) {
      expect_equal(posterior_epred(f, data.frame(id = id[d$g[1:9]])), posterior_epred(f)[, 1:9])
    }
  }
  f <- quick_fit(y ~ (1 | id), transform(d, id = paste0("caf\u00e9", g)))
  expect_equal(
    c(posterior_epred(f, data.frame(id = iconv(paste0("caf\u00e9", d$g[1]), "UTF-8", "latin1")))),
    posterior_epred(f)[, 1]
  )
  expect_refusal(predict(quick_fit(y ~ (1 | g), d), data.frame(g = "01")), "allow_new_levels")
})

test_that("each unseen group gets one effect of its own, from the fitted normal", {
  withr::local_seed(1)
  f <- fit(Reaction ~ Days + (Days | Subject), sleep_study())
  new <- data.frame(Subject = c("u", "308", "u", "v"), Days = c(0, 0, 1, 0))
  effects <- posterior_epred(f, new, allow_new_levels = TRUE) - posterior_epred(f, new, re_formula = NA)
  expect_equal(effects[, 2], c(as.matrix(f, variable = "r_Subject[308,Intercept]")))
  own <- cbind(effects[, 1], effects[, 3] - effects[, 1])
  expect_within(cov(own), VarCorr(f)$Subject$cov[, 1, ], c(80, 13, 13, 5))
  expect_within(cor(effects[, 1], effects[, 4]), 0, 0.06)
  nested <- quick_fit(y ~ (1 | h / k), transform(mixed_table(), k = ifelse(h == "a", 1, k)))
  expect_refusal(predict(nested, data.frame(h = "a", k = 2)), "`a_2`")
  expect_false(anyNA(predict(nested, data.frame(h = c("a", "new"), k = 2), allow_new_levels = TRUE)))
})

test_that("na.exclude and missing predictors keep rows aligned", {
  f <- quick_fit(Ozone ~ Solar.R, airquality, na.action = na.exclude)
  for (values in list(fitted(f)[, 1], residuals(f)[, 1], predict(f)[, 1], simulate(f)[[1]])) {
    expect_identical(is.na(values), !complete.cases(airquality[1:2]))
  }
  expect_identical(is.na(fitted(f, airquality)[, 1]), is.na(airquality$Solar.R))
  expect_identical(dim(fitted(f, airquality[0, ])), c(0L, 4L))
})

test_that("set.seed() reproduces predictions, and they have each row's spread", {
  d <- mixed_table()
  f <- fit(list(y | se(s, sigma = TRUE) ~ x, sigma ~ z), d)
  expect_identical(withr::with_seed(1, predict(f, ndraws = 9)), withr::with_seed(1, predict(f, ndraws = 9)))
  expect_identical(simulate(f, 2, seed = 1), simulate(f, 2, seed = 1))
  withr::local_seed(1)
  sigma <- exp(as.matrix(f)[, c("b_sigma_Intercept", "b_sigma_z")] %*% rbind(1, d$z))
  expect_equal(posterior_epred(f, dpar = "sigma"), sigma, ignore_attr = TRUE)
  expect_quantiles((posterior_predict(f) - posterior_epred(f)) / sqrt(sigma^2 + rep(d$s^2, each = 4000)), qnorm)
  best <- predict(lm(dist ~ speed, cars), cars[1:2, ], interval = "prediction", level = 0.9)
  expect_within(predictive_interval(fit(dist ~ speed, cars), newdata = cars[1:2, ]), best[, 2:3], 2.5)
})

test_that("a matrix that cannot fit is refused with its size and the ndraws that would do", {
  skip_on_os(c("windows", "mac"))
  f <- fit(dist ~ speed, cars, iter = 50000)
  expect_error(
    posterior_epred(f, data.frame(speed = numeric(3e6))),
    "2.4 TB.*ndraws = [0-9]+",
    class = "suffbayes_memory_error"
  )
})

test_that("a term that reads other rows keeps the fit's values, and has none for new rows", {
  d <- mixed_table()
  for (term in c("I(x - ave(x, g))", "as.numeric(factor(3 * k))", "rank(z)", "cut(z, 3)")) {
    f <- quick_fit(reformulate(term, "y"), d)
    expect_equal(fitted(f, d[c(7, 2), ]), fitted(f)[c(7, 2), ])
    expect_refusal(fitted(f, transform(d, x = 9, k = 9, z = 2)), term, "data")
  }
})

test_that("dates and durations in new rows are put in the fit's units", {
  d <- transform(cars, day = as.Date("2020-01-01") + speed, wait = as.difftime(sin(1:50), units = "hours"))
  f <- quick_fit(dist ~ day + as.numeric(wait), d)
  new <- transform(d, day = as.POSIXct(format(day), tz = "Asia/Tokyo"), wait = `units<-`(wait, "mins"))
  expect_equal(fitted(f, new), fitted(f))
  expect_refusal(fitted(f, transform(d, day = wait)), "`day` must be a date", "data")
  expect_refusal(c(suff_stats(dist ~ wait, d), suff_stats(dist ~ wait, new)), "`wait` is in other units", "data")
})

test_that("rows without their grouping variable are one new group, and other packages' spellings work", {
  f <- quick_fit(y ~ x + (1 | g), mixed_table())
  draws <- posterior_epred(f, data.frame(x = c(0, 0)), allow_new_levels = TRUE)
  expect_identical(draws[, 1], draws[, 2])
  expect_gt(sd(draws[, 1]), 2 * fixef(f)[1, 2])
  expect_identical(
    posterior_predict(f, draws = 5, re.form = NA, seed = 1),
    withr::with_seed(1, posterior_predict(f, ndraws = 5, re_formula = NA))
  )
})

test_that("internal arguments are not reached through the dots", {
  linear <- fit(dist ~ speed, cars)
  expect_refusal(predict(linear, parameter = "sigma"), "`parameter`", "argument")
  expect_refusal(simulate(linear, 2, point_estimate = "mean"), "use posterior_predict()", "argument")
  expect_refusal(simulate(linear, 2, subset = 1:2), "use posterior_predict()", "argument")
})
