test_that("any split of the rows merges to the statistics of one pass", {
  withr::local_seed(1)
  d <- source_table()
  for (arguments in source_models()) {
    # Sorting gives parts that lack some levels; one part has a single row.
    sorted <- d[do.call(order, d[sample(c("f", "g", "h", "k"))]), ]
    parts <- split(sorted, findInterval(seq_len(nrow(d)), c(2, sort(sample(40:200, 3)))))
    stats <- lapply(sample(unname(parts)), function(part) {
      tryCatch(
        suppressMessages(do.call(suff_stats, c(arguments[names(arguments) != "prior"], list(data = part)))),
        suffbayes_data_error = function(e) NULL
      )
    })
    expect_model_from(unserialize(serialize(do.call(c, Filter(length, stats)), NULL)), arguments, d)
    expect_model_from(in_chunks(d, sample(7, 240, TRUE)), arguments, d)
  }
})

test_that("levels are united in one order, whichever part comes first", {
  d <- transform(mixed_table(), k = 3 * k)
  parts <- lapply(split(d, list(d$o, d$k > 9)), function(part) suff_stats(y ~ o + factor(k), part))
  expected <- rownames(fixef(quick_fit(y ~ o + factor(k), d)))
  for (order in list(1:6, 6:1)) {
    expect_identical(rownames(fixef(quick_fit(y ~ o + factor(k), do.call(c, parts[order])))), expected)
  }
})

test_that("statistics serve any sub-model, and name what they lack", {
  d <- mixed_table()
  stats <- suff_stats(y ~ x * f + o + (x | g), d)
  priors <- set_prior("normal(0, 2)", c("Intercept", "sigma"))
  for (formula in list(y ~ f:x, y ~ o + x, y ~ 1)) {
    expect_model_from(stats, list(formula, prior = priors), d)
  }
  expect_model_from(stats, list(y ~ 0 + f + (1 | g), prior = set_prior("normal(0, 2)", c("sd", "sigma"))), d)
  expect_model_from(
    suff_stats(count ~ f + o, d, poisson()),
    list(count ~ o, family = poisson(), prior = priors[1, ]),
    d
  )
  expect_refusal(fit(y ~ z, stats), "`z`", "formula")
  expect_refusal(fit(y2 ~ x, stats), "responses: `y2`", "formula")
  expect_refusal(fit(y ~ x, stats, subset = x > 0), "subset", "argument")
  expect_refusal(c(stats, suff_stats(y ~ x * f + (x | g), d)), "terms", "formula")
  expect_refusal(c(stats, suff_stats(y ~ x * f + o + (x | g), transform(d, f = k))), "`f`", "data")
})

test_that("a fit without rows says so", {
  stats <- suff_stats(dist ~ speed, cars)
  expect_output(print(stats), "Rows: 50")
  f <- fit(dist ~ speed, stats)
  expect_output(print(prior_summary(f)), "student_t(3, 43, 25.8)", fixed = TRUE)
  expect_output(print(prior_summary(f)), "mean and SD")
  expect_output(print(f), "Priors: without the rows")
  own <- prior(normal(0, 100), class = Intercept) + prior(exponential(0.1), class = sigma)
  for (unaffected in list(quick_fit(dist ~ speed, stats, prior = own), quick_fit(dist ~ speed, cars))) {
    expect_false("Priors" %in% names(summary(unaffected)$header))
  }
  for (verb in list(fitted, loo, pp_check, conditional_effects, bayes_R2)) {
    expect_refusal(verb(f), "newdata", "data")
  }
  expect_within(loo(f, newdata = cars)$estimates[1], loo(fit(dist ~ speed, cars))$estimates[1], 0.3)
  expect_identical(nrow(fixef(update(f, . ~ 1))), 1L)
})

test_that("terms that depend on all rows are refused with their fixed form", {
  d <- mixed_table()
  standardise <- function(x) x / sd(x)
  for (term in c("poly(x, 2)", "splines::ns(x, 3)", "I(x - mean(x))", "cut(x, 3)", "standardise(x)")) {
    expect_refusal(suff_stats(reformulate(term, "y"), d), term, "unsupported")
  }
  expect_error(fit(y ~ scale(x), in_chunks(d, 1:2)), "scale\\(x, center = -?0.0")
  formula <- y ~ splines::ns(x, knots = 0, Boundary.knots = c(-2, 2)) + scale(z, 2, 0.5) + cut(s, c(0, 0.7, 1))
  expect_model_from(in_chunks(d, 1:5), list(formula, prior = flat("Intercept", "sigma")), d)
})

test_that("too many cells stop the reading early", {
  withr::local_options(suffbayes.max_cells = 500)
  chunks <- 0
  endless <- function() mixed_table(200, chunks <<- chunks + 1)
  expect_refusal(fit(count ~ f + x, endless, poisson()), "`x` has", "limit")
  expect_identical(chunks, 3)
})

test_that("a part without rows merges, and cannot be fitted", {
  empty <- suff_stats(dist ~ speed, cars[0, ])
  blank <- suppressMessages(suff_stats(dist ~ speed, transform(cars, speed = NA)))
  expect_identical(nobs(c(empty, suff_stats(dist ~ speed, cars), blank)), 50)
  expect_output(print(empty), "Rows: 0")
  expect_refusal(fit(dist ~ speed, c(empty, blank)), "no rows", "data")
})

test_that("what chunks would disagree about is refused", {
  d <- transform(mixed_table(), o = factor(o, ordered = TRUE))
  parts <- lapply(split(d, d$o == "high"), function(part) suff_stats(y ~ o, droplevels(part)))
  expect_refusal(do.call(c, parts), "order of `o`", "data")
  expect_refusal(fit(y ~ as.numeric(factor(f)), in_chunks(d, d$f)), "depends on all the rows", "unsupported")
  outside <- d$w[1:80]
  expect_refusal(fit(y ~ outside, in_chunks(d, 1:3)), "`outside`", "data")
})

test_that("a mixture's statistics serve only its families, and its priors follow the offsets that are fitted", {
  d <- transform(mixed_table(40), shift = 50)
  normals <- mixture(gaussian, gaussian)
  logs <- mixture(lognormal, lognormal)
  expect_refusal(default_priors(y ~ 1, suff_stats(y ~ 1, d, normals), logs), "`lognormal (identity)`", "formula")
  expect_refusal(c(suff_stats(amount ~ 1, d, normals), suff_stats(amount ~ 1, d, logs)), "family", "formula")
  stats <- suff_stats(bf(y ~ 1, mu2 ~ offset(shift)), d, normals)
  priors <- default_priors(y ~ 1, stats, mixture(gaussian, nmix = 3))
  centred <- sprintf("student_t(3, %s, 2.5)", round(mean(d$y), 1))
  expect_identical(priors$prior[priors$class == "Intercept"], rep(centred, 3))
})

test_that("a list's rows are those of the model's columns, and statistics after NULL in c() are refused", {
  stats <- suff_stats(dist ~ speed, c(list(n = 50), cars))
  expect_equal(nobs(stats), 50)
  expect_refusal(fit_suff(dist ~ speed, c(NULL, stats)), "Put them first", "data")
})
