test_that("every kind of frame and column gives the same draws", {
  for (package in c("tibble", "data.table", "haven", "bit64")) {
    skip_if_not_installed(package)
  }
  d <- mixed_table()
  draws <- function(data) unname(as.matrix(quick_fit(y ~ k + f + (1 | g), data)))
  plain <- draws(d)
  expect_identical(draws(tibble::as_tibble(d)), plain)
  expect_identical(draws(data.table::as.data.table(d)), plain)
  expect_identical(draws(as.list(d)), plain)
  kinds <- list(
    as.double, bit64::as.integer64, function(k) haven::labelled(k, c(one = 1L)), .Date, .POSIXct, matrix,
    function(k) as.difftime(k, units = "days")
  )
  for (kind in kinds) {
    expect_identical(draws(replace(d, "k", list(kind(d$k)))), plain)
  }
  for (kind in list(factor, as.double, .Date, function(g) bit64::as.integer64("9007199254740992") + g, function(g) {
    1 + g * 2^-50
  })) {
    expect_identical(draws(replace(d, "g", list(kind(d$g)))), plain)
  }
})

test_that("a data.table changed in place does not change its fit", {
  skip_if_not_installed("data.table")
  d <- data.table::as.data.table(cars)
  f <- quick_fit(dist ~ speed, d)
  before <- fitted(f)
  data.table::set(d, 1L, "speed", 100)
  expect_identical(fitted(f), before)
})

test_that("dropped rows are counted", {
  expect_message(
    f <- fit_suff(Ozone ~ Solar.R, airquality),
    "42 rows.*Ozone.*Solar.R",
    class = "suffbayes_dropped_message"
  )
  expect_identical(nobs(f), 111L)
  expect_refusal(fit(Ozone ~ Wind, airquality, na.action = na.fail), "Ozone", "data")
  d <- transform(mixed_table(), f = replace(f, f == "q", NA), g = replace(g, 1:3, NA))
  expect_identical(nobs(quick_fit(y ~ f + (1 | g), d)), sum(complete.cases(d)))
})

test_that("bad data are refused with the column's name", {
  d <- mixed_table()
  refuses <- function(text, model, ..., family = gaussian()) {
    expect_refusal(fit(model, transform(d, ...), family), text, "data")
  }
  refuses("`x` must hold finite numbers, but row 7", y ~ x, x = replace(x, 7, -Inf))
  refuses("log(k - 1)", y ~ log(k - 1))
  refuses("`x` has only missing", y ~ x, x = NA)
  refuses("Did you mean `count`?", y ~ cuont)
  refuses("no column `t`", y ~ t)
  refuses("`f` must be numeric", f ~ x)
  refuses("`x` is of type complex", y ~ x, x = 1i)
  refuses("`f` has only the level", y ~ f, f = "p")
  refuses("`w` must hold weights", y | weights(w) ~ x, w = w - 2)
  refuses("`s` must hold positive", y | se(s) ~ x, s = 0)
  refuses(
    "`count` must hold counts (whole numbers from 0) for the poisson family, but row 2",
    count ~ x,
    count = c(1, 1.5),
    family = poisson()
  )
  refuses("`yes` must hold", yes | trials(w) ~ x, family = binomial())
  refuses("`count` must hold positive", count ~ x, family = lognormal())
  refuses("`f` must have two levels", f ~ x, family = bernoulli())
  refuses("a factor with both levels", ifelse(x > Inf, "yes", "no") ~ x, family = bernoulli())
  expect_refusal(fit(y ~ x, d[0, ]), "no rows", "data")
  expect_refusal(fit(y ~ x, cbind(d, x = 1)), "more than one column", "data")
  expect_refusal(fit(y ~ `a%s%n`, data.frame(y = 1:3, `a%s%n` = c(1, Inf, 2), check.names = FALSE)), "a%s%n")
})

test_that("damaged frames, priors and arguments give a classed error or finite draws", {
  withr::local_seed(3)
  base <- mixed_table(40)
  damages <- list(
    function(x) replace(x, sample(40, 5), NA), function(x) rep(x[1], 40), function(x) rep(NA, 40), as.character, factor,
    as.list, function(x) as.numeric(factor(x)) * 1e200, function(x) as.numeric(factor(x)) * 1e-200,
    function(x) -as.numeric(factor(x)), function(x) replace(as.numeric(factor(x)), 1, Inf), function(x) numeric(40),
    function(x) 1:40, function(x) cbind(x, x), function(x) x == x[1]
  )
  models <- list(
    list(y ~ x * f),
    list(y | weights(w) ~ x + (x | g)),
    list(y | se(s, TRUE) ~ (1 | g) + (1 | h)),
    list(list(y ~ x, sigma ~ f)),
    list(count ~ x + offset(z) + (1 | g), family = poisson()),
    list(yes | trials(k) ~ f, family = binomial("cloglog")),
    list(amount ~ x, family = Gamma("log")),
    list(count ~ f, family = negbinomial()),
    list(cbind(y, y2) ~ x, cov_by = ~b),
    list(cbind(y, y2, x, z) ~ 1, family = factor_model(1))
  )
  priors <- c(
    "", "normal(0, 1e-30)", "normal(1e30, 1)", "cauchy(0, 1e30)", "gamma(1e-3, 1)", "uniform(-1, 1)", "constant(0)",
    "normal(0)", "lkj(1)", "normal(0, -1)", "}{"
  )
  odd <- list(
    chains = 1, warmup = 0, thin = 100, algorithm = "laplace", algorithm = "fullrank", sample_prior = "only",
    subset = 1, subset = 1:2, cores = -1, weights = "a"
  )
  for (i in seq_len(as.integer(Sys.getenv("SUFFBAYES_DAMAGE_CASES", 400)))) {
    arguments <- sample(models, 1)[[1]]
    d <- base
    for (column in sample(unlist(lapply(c(arguments[[1]]), all.vars)), sample(0:2, 1))) {
      if (column != "sigma") d[[column]] <- sample(damages, 1)[[1]](base[[column]])
    }
    if (runif(1) < 0.4) {
      arguments$prior <- set_prior(sample(priors, 1), sample(c("b", "Intercept", "sigma", "sd", "shape"), 1))
    }
    if (runif(1) < 0.4) {
      arguments <- c(arguments, sample(odd, 1))
    }
    outcome <- tryCatch(
      {
        f <- suppressWarnings(do.call(fit, c(arguments, list(data = d, iter = 40, control = list(max_treedepth = 5)))))
        capture.output(print(f))
        !anyNA(as.matrix(f))
      },
      error = function(e) {
        if (inherits(e, "suffbayes_error") && !inherits(e, "suffbayes_internal_error")) TRUE else conditionMessage(e)
      }
    )
    expect_identical(
      outcome,
      TRUE,
      label = paste("case", i, deparse1(arguments[names(arguments) != "family"]), toString(arguments$prior$prior))
    )
  }
})

test_that("64-bit ids keep their own rows", {
  skip_if_not_installed("bit64")
  d <- data.frame(id = bit64::as.integer64("9007199254740992") + rep(c(3, 1, 2), 20), y = c(30, 10, 20) + sin(1:60))
  expect_within(coef(quick_fit(y ~ (1 | id), d))$id[paste0("900719925474099", 3:5), 1, 1], c(10, 20, 30), 0.5)
})

test_that("FALSE as a weight drops its row, as zero does", {
  d <- transform(cars, keep = speed > 10)
  expect_identical(nobs(quick_fit(dist | weights(keep) ~ speed, d)), nobs(quick_fit(dist ~ speed, d[d$keep, ])))
})

test_that("a difference of times keeps the fit's units in new rows", {
  d <- data.frame(start = as.POSIXct("2025-03-01", tz = "UTC"), y = cars$dist)
  d$end <- d$start + 86400 * cars$speed
  f <- quick_fit(y ~ as.numeric(end - start), d)
  six_hours <- transform(d[1L, ], end = start + 6 * 3600)
  expect_equal(c(posterior_epred(f, six_hours)), c(as.matrix(f)[, 1:2] %*% c(1, 0.25)))
})
