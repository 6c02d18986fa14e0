test_that("improper posteriors are errors that name the cause", {
  d <- mixed_table()
  improper <- function(text, ...) expect_refusal(fit(...), text, "improper")
  improper("fits `y` exactly", y ~ x, transform(d, y = 2 * x + 1))
  improper("fits `y` exactly", y ~ 1, transform(d, y = 3))
  improper("fits `y` exactly", y ~ x + (1 | g), transform(d, y = x + sin(g)))
  improper("where f is q", list(y ~ f, sigma ~ f), transform(d, y = ifelse(f == "q", 1, y)))
  improper("flat priors", y ~ x * z * f, d[1:8, ])
  improper("`sigma`", y ~ x, d[1:3, ], prior = flat("Intercept", "sigma"))
  improper("sd_b__Intercept", y ~ (1 | b), d, prior = flat("Intercept", "sd"))
  improper("`shape`", count ~ 1, d, negbinomial(), flat("shape"))
  improper("`z` is constant", cbind(y, y2, x, z) ~ 1, transform(d, z = 2), factor_model(1))
  improper("`y2` is determined by the other", cbind(y, x, y2) ~ 1, transform(d, y2 = x - y))
  improper("`fq`", cbind(y, y2) ~ f, transform(d, y2 = ifelse(f == "q", NA, y2)))
})

test_that("too few rows for a variance or for correlations are refused", {
  expect_refusal(fit(list(mpg ~ wt, sigma ~ factor(carb)), mtcars), "factor(carb) is 6", "improper")
  expect_refusal(fit(cbind(mpg, wt, qsec, disp) ~ 1, mtcars[2:5, ]), "Too few rows", "improper")
})

test_that("weights count towards sigma's tail as they do in the likelihood", {
  # With the coefficients integrated out, sigma's density goes as sigma^(flat - weight) times its prior.
  weighted <- function(total, ...) verdict(mpg | weights(w) ~ wt + hp + qsec + drat + am, with_weight(total), ...)
  with_weight <- function(total) transform(mtcars, w = total / 32)
  expect_identical(c(weighted(1), weighted(2), weighted(2.1)), c("refused", "refused", "proper"))
  cauchy <- prior(cauchy(0, 1), class = sigma)
  expect_identical(c(weighted(4, prior = cauchy), weighted(4.1, prior = cauchy)), c("refused", "proper"))
  expect_identical(weighted(1, prior = prior(exponential(1), class = sigma)), "proper")
  expect_identical(weighted(1, prior = prior(cauchy(0, 1))), "proper")
  expect_identical(verdict(cbind(mpg, disp) | weights(w) ~ wt + hp + qsec + drat, with_weight(1)), "refused")
  expect_identical(verdict(cbind(mpg, disp) | weights(w) ~ wt + hp + qsec, with_weight(1)), "proper")
  expect_identical(verdict(list(mpg | weights(w) ~ wt + hp, sigma ~ am), with_weight(1.9)), "refused")
  expect_identical(verdict(list(mpg | weights(w) ~ wt + hp, sigma ~ am), with_weight(2.1)), "proper")
  shaped <- function(total) verdict(mpg | weights(w) ~ wt + hp, with_weight(total), Gamma("log"), flat("Intercept"))
  expect_identical(c(shaped(2.9), shaped(3)), c("refused", "proper"))
})

test_that("a posterior just inside the boundary is the one that quadrature gives", {
  d <- transform(mtcars, w = 2 / 32)
  f <- suppressWarnings(fit(mpg | weights(w) ~ wt, d, prior = flat("Intercept"), iter = 6000))
  squares <- sum(d$w * resid(lm(mpg ~ wt, d))^2)
  scale <- f$parameters$prior[[3]]$parameters[3]
  density <- function(sigma) exp(-squares / (2 * sigma^2)) * dt(sigma / scale, 3)
  below <- function(q) integrate(density, 0, q)$value / integrate(density, 0, Inf)$value
  expect_quantiles(as.matrix(f)[, "sigma"], Vectorize(function(p) uniroot(function(q) below(q) - p, c(0.1, 200))$root))
})

test_that("an exact fit is judged by its spare weight and the prior at zero", {
  line <- data.frame(x = 1:4, y = 3 * (1:4), w = 2)
  expect_identical(verdict(y ~ x, line[1:2, ]), "proper")
  expect_identical(verdict(y | weights(w) ~ x, line[1:2, ]), "refused")
  expect_identical(verdict(y | weights(w / 3) ~ x, line), "proper")
  expect_identical(verdict(y ~ x, line, prior = prior(gamma(2, 1), class = sigma)), "refused")
  expect_identical(verdict(y ~ x, line, prior = prior(gamma(2.5, 1), class = sigma)), "proper")
  expect_identical(verdict(y ~ x, line, prior = prior(constant(3))), "refused")
  expect_identical(verdict(y ~ x, line, prior = prior(constant(1))), "proper")
  expect_identical(verdict(exp(y) ~ x, line, Gamma("log"), prior(cauchy(0, 1), class = shape)), "refused")
  expect_identical(verdict(exp(y) ~ x, line, Gamma("log"), prior(student_t(2, 0, 1), class = shape)), "proper")
})

test_that("crossed effects fit only what is additive, at any size", {
  for (size in c(5, 40)) {
    d <- expand.grid(a = seq_len(size), b = seq_len(size), copy = 1:2)
    expect_identical(verdict(sin(a * b) ~ (1 | a) + (1 | b), d), "proper")
    expect_identical(verdict(sin(a * b) | weights(3) ~ (1 | a) + (1 | b), d[d$copy == 1, ]), "proper")
    expect_identical(verdict(I(sin(a) + cos(b)) ~ (1 | a) + (1 | b), d), "refused")
    expect_identical(verdict(sin(a * b) ~ (1 | a:b), d), "refused")
  }
  expect_identical(verdict(I(sin(a) + cos(b)) ~ (1 | a) + (1 | b), expand.grid(a = 1:5, b = 1:5)), "refused")
})

test_that("a group SD needs levels to spare", {
  d <- transform(mixed_table(), u = sin(g), v = cos(g), t = g^2, five = g %% 5)
  expect_identical(verdict(y ~ poly(five, 2) + (1 | five), d, prior = flat("Intercept", "sd")), "proper")
  expect_identical(verdict(y ~ poly(five, 3) + (1 | five), d, prior = flat("Intercept", "sd")), "refused")
  expect_identical(verdict(y ~ (1 | f), d, prior = flat("Intercept", "sd")), "proper")
  expect_identical(verdict(y ~ (x || f), d, prior = flat("Intercept", "sd")), "proper")
  # A level whose outcomes are all alike does not hold its effect back.
  d$alike <- d$g %in% c(1, 4, 5, 8, 10, 11)
  expect_identical(verdict(alike ~ (1 | g), d, bernoulli(), flat("sd")), "refused")
  expect_identical(verdict(alike ~ x + z + (1 | g), d, bernoulli()), "proper")
  expect_identical(verdict(alike ~ x + z + s + (1 | g), d, bernoulli()), "refused")
  expect_identical(verdict(b ~ x + z + s + (1 | g), d, bernoulli()), "proper")
})

test_that("sigma's coefficients need priors where something else can stand in for sigma", {
  for (subjects in c(8, 600)) {
    d <- transform(mixed_table(3 * subjects), id = rep(seq_len(subjects), 3), wave = gl(3, subjects))
    cells <- list(y ~ x + (1 | id), sigma ~ 0 + wave)
    expect_refusal(fit(cells, d), "exactly where wave is 1", "improper")
    expect_identical(verdict(cells, d, prior = prior(cauchy(0, 1), dpar = sigma)), "proper")
  }
  # The intercept's prior makes these proper. A sigma of zero is plausible only where the effects could explain a wave.
  for (unit in c(1e-5, 1, 1e6)) {
    waves <- list(I(unit * y) ~ x + (1 | id), sigma ~ wave)
    expect_identical(verdict(waves, transform(d, y = y + 2 * sin(id))), "proper")
    expect_refusal(fit(waves, transform(d, y = y * (wave != 2) + 2 * sin(id))), "exactly where wave is 2", "improper")
  }
  d <- mixed_table()
  expect_identical(verdict(list(y ~ (1 | g), sigma ~ 0 + f), d), "proper")
  expect_refusal(fit(list(y | se(s, sigma = TRUE) ~ 1, sigma ~ 0 + f), d), "known errors", "improper")
  expect_identical(verdict(list(y | se(s, sigma = TRUE) ~ 1, sigma ~ f), d), "proper")
  expect_identical(verdict(list(y | se(s, sigma = TRUE) ~ 1, sigma ~ h), d), "warned")
  # Five equal rows make the likelihood grow as exp(4 t), which only a lighter tail overcomes.
  d$y[1:5] <- 1
  d$first <- seq_len(240) <= 5
  with_tail <- function(text) verdict(list(y ~ 1, sigma ~ 0 + first + x), d, prior = set_prior(text, dpar = "sigma"))
  tails <- c("student_t(30, 0, 1)", "double_exponential(0, 0.3)", "double_exponential(0, 0.2)", "normal(0, 1)")
  expect_identical(unname(vapply(tails, with_tail, "")), c("refused", "refused", "proper", "proper"))
})
