test_that("large designs agree with lmer(), whichever method runs", {
  skip_if_not_installed("lme4")
  withr::local_seed(1)
  d <- data.frame(x = rnorm(6000), a = sample(300, 6000, TRUE), b = sample(200, 6000, TRUE), c = sample(20, 6000, TRUE))
  d <- transform(
    d,
    e = a %% 60,
    y = x + rnorm(300)[a] + rnorm(60)[a %% 60 + 1] + rnorm(200, sd = 0.5)[b] * x + rnorm(20)[c] + rnorm(6000)
  )
  formulas <- list(
    grouped = y ~ x + (0 + x | b),
    nested = y ~ x + (1 | e / a),
    dense = y ~ x + (1 | e) + (1 | c),
    crossed = y ~ x + (1 | a) + (1 | e) + (0 + x | b) + (1 | c)
  )
  for (method in names(formulas)) {
    f <- fit(formulas[[method]], d, iter = 1000)
    best <- suppressMessages(lme4::lmer(formulas[[method]], d))
    expect_identical(summary(f)$method, method)
    expect_within(fixef(f)[, 1], lme4::fixef(best), 0.15 * fixef(f)[, 2])
    expect_within(means(f, "sigma"), sigma(best), 0.005)
    predictions <- fitted(f, d[1:300, ])
    expect_within(predictions[, 1], fitted(best)[1:300], 0.4 * predictions[, 2])
  }
})

test_that("both methods for crossed factors give one posterior, effects included", {
  d <- packaged("Penicillin", "lme4")
  fits <- lapply(c("dense", "blocks"), function(crossed) {
    fit(diameter ~ (1 | plate) + (1 | sample), d, control = list(crossed = crossed), iter = 4000)
  })
  expect_same_posterior(fits[[1]], fits[[2]], 0.1, setdiff(variables(fits[[1]]), "lp__"))
})

test_that("hard geometry samples without divergences", {
  withr::local_seed(2)
  d <- data.frame(x = rnorm(120), few = rep(1:3, 40), many = rep(1:20, 6), lone = c(1:100, 1:20), noise = rnorm(120))
  d$tied <- rnorm(20)[d$many] * (1 + d$x) + 0.2 * d$noise
  for (formula in list(
    I(noise + few) ~ x + (1 | few), noise ~ x + (x | many), noise ~ (1 | lone), tied ~ x + (x | many),
    noise ~ (x | few) + (1 | many)
  )) {
    for (seed in 1:3) {
      expect_identical(divergences(fit(formula, d, seed = seed)), 0)
    }
  }
})

test_that("effects are not stored, and are the same however they are asked for", {
  withr::local_seed(3)
  d <- data.frame(g = rep(1:3000, 3), h = sample(40, 9000, TRUE), y = rnorm(3000) + rnorm(9000))
  f <- fit(y ~ (1 | g), d)
  expect_lt(length(serialize(f, NULL)), 2e6)
  one <- as.matrix(f, variable = "r_g[2999,Intercept]")
  expect_equal(unname(ranef(f)$g["2999", 1:2, 1]), c(mean(one), sd(one)))
  expect_equal(as.matrix(f, variable = "r_g", draw = 9)[, "r_g[2999,Intercept]"], one[9], ignore_attr = TRUE)
  expect_equal(unname(fitted(f)[2999, 1]), mean(one) + fixef(f)[1, 1])
  crossed <- quick_fit(y ~ (1 | g) + (1 | h), d, control = list(crossed = "blocks"))
  expect_identical(
    c(as.matrix(crossed, variable = "r_h", draw = 11)),
    unname(as.matrix(crossed, variable = "r_h")[11, ])
  )
})

test_that("block updates survive a start at which one factor's covariance is all but singular", {
  case <- calibration_cases()$crossed_blocks
  by <- function(...) {
    withr::local_seed(100138)
    arguments <- utils::modifyList(case$arguments, list(data = case$simulate()$data, ...))
    suppressWarnings(do.call(fit_suff, c(arguments, chains = 2, iter = 6000, warmup = 300, cores = 1)))
  }
  expect_same_posterior(by(), by(control = list(crossed = "dense")), 0.15)
})

test_that("blocks that are updated in halves have the posterior of the factorisation", {
  d <- transform(mixed_table(), e = seq_len(240) %% 15, v = sin(g))
  # Block updates mix slowly where an SD nears zero, so the data or a prior keep each from it.
  d$y <- d$y + cos(d$e) + 0.4 * sin(2 * d$e) * d$x + cos(2 * d$g) + sin(3 * d$g) * (d$b - 0.5)
  # Six coefficients are the fewest that are split. `v` is constant within the levels of `g`.
  plain <- y ~ x + z + f + v + (1 | g) + (1 | e)
  hard <- prior(double_exponential(0, 0.1), coef = x) + prior(exponential(3), coef = z) +
    prior(student_t(4, 0.5, 0.1), coef = v) + prior(constant(0.2), coef = fq) + prior(normal(0, 0.2), coef = fr)
  for (arguments in list(
    list(plain, prior = flat("Intercept")),
    list(plain, prior = hard),
    list(plain, prior = prior(normal(0, 0.5), lb = 0)),
    list(y | weights(w) ~ x + z + f + v + k + (1 | g) + (x | e)),
    list(bf(y ~ x + z + f + v + (1 | g) + (1 | e) + (1 | g:b), sigma ~ b), prior = prior(gamma(4, 6), class = sd))
  )) {
    by <- function(crossed) do.call(fit, c(arguments, list(data = d, iter = 5000, control = list(crossed = crossed))))
    fits <- lapply(c("dense", "blocks"), by)
    expect_identical(c(fits[[1]]$method, fits[[2]]$method), c("dense", "crossed"))
    # With 2,500 effective draws in each, two medians differ by 0.035 SDs.
    expect_gt(min(vapply(fits, function(f) min(neff_ratio(f), na.rm = TRUE), 0)) * 10000, 2500)
    expect_same_posterior(fits[[1]], fits[[2]], 0.14, setdiff(variables(fits[[1]]), "lp__"))
  }
})

test_that("group terms of three and four correlated coefficients have their posterior", {
  # Levels have from one row, which is fewer than the terms, to a dozen.
  d <- transform(mixed_table(60), g = c(13:15, 15L, g[-(1:4)]), within = paste(h, b))
  priors <- c(coefficient_priors(), set_prior("inv_gamma(3, 2)", "sigma"), group_priors(TRUE))
  for (case in list(
    list(y ~ x + z + (x + z | g), g = ~ x + z),
    list(y ~ x + z + (x + z + s | g), g = ~ x + z + s),
    list(y ~ x + z + (x + z | within) + (x + z + s | h), within = ~ x + z, h = ~ x + z + s),
    list(y ~ x + z + (x + z + s | g) + (x + z | h), g = ~ x + z + s, h = ~ x + z)
  )) {
    expect_density(suff_model(case[[1]], d, prior = priors), label = deparse1(case[[1]]), function(p) {
      covariance <- diag(p[["sigma"]]^2, nrow(d))
      total <- coefficient_log_prior(p, d) + log_prior("inv_gamma(3, 2)", p[["sigma"]])
      for (group in names(case)[-1L]) {
        z <- model.matrix(case[[group]], d)
        effects <- group_covariance(p, group)
        covariance <- covariance + outer(d[[group]], d[[group]], "==") * z %*% effects$matrix %*% t(z)
        total <- total + effects$log_prior
      }
      total + normal_log_density(d$y - predictor_of(p, d), covariance)
    })
  }
})
