# Heights of about 170 under a prior about zero. By quadrature over sigma, the share of the posterior near the data.
heights <- function() withr::with_seed(3, data.frame(y = rnorm(25, 170, 6)))

share_near_data <- function(y, width) {
  log_sigma <- seq(0, 8, 0.001)
  variance <- exp(2 * log_sigma) / length(y) + width^2
  log_mass <- -(length(y) - 2) * log_sigma - (length(y) - 1) * var(y) / 2 / exp(2 * log_sigma) +
    dnorm(mean(y), 0, sqrt(variance), log = TRUE) - exp(log_sigma) / 100
  sum(proportions(exp(log_mass - max(log_mass)))[log_sigma < 3.3])
}

conflicted <- function(width, ...) {
  priors <- c(priced("normal", c(0, width), "Intercept"), prior(exponential(0.01), class = sigma))
  fit(y ~ 1, heights(), prior = priors, ...)
}

even_width <- function() signif(uniroot(function(w) share_near_data(heights()$y, w) - 0.4, c(8, 20))$root, 5)

test_that("two modes are drawn in proportion, and the summary names them", {
  f <- expect_silent(conflicted(even_width(), iter = 6000, warmup = 1000))
  near_data <- mean(as.matrix(f)[, "sigma"] < exp(3.3))
  expect_within(near_data, 0.4, 0.02)
  line <- paste0("2 modes.*", round(100 * near_data), "% of the draws: .*b_Intercept near 16")
  expect_match(summary(f)$header[["Modes"]], line)
  thinned <- conflicted(even_width(), thin = 2, chains = 1, iter = 8000, warmup = 1000)
  expect_within(mean(as.matrix(thinned)[, "sigma"] < exp(3.3)), 0.4, 0.04)
  expect_false("Modes" %in% names(summary(conflicted(100))$header))
})

test_that("what cannot cover several modes warns and names them", {
  warns <- function(code, text) expect_warning(code, text, class = "suffbayes_diagnostic_warning")
  warns(conflicted(even_width(), algorithm = "laplace"), "several modes.*b_Intercept near 16.*covers only the first")
  f <- conflicted(even_width())
  f$modes$crossing[2L] <- 0.01
  expect_output(print(f), "Warning: The posterior has several modes.*seldom cross")

  # Either factor's SD can absorb the conflict, and the data treat the two alike.
  withr::local_seed(1)
  d <- expand.grid(g = 1:12, h = 1:12)
  half <- rnorm(12) + matrix(rnorm(144), 12)
  d$y <- 1000 + c(half + t(half))
  either <- function(method) {
    fit(y ~ (1 | g) + (1 | h), d, prior = prior(normal(0, 1), class = Intercept), control = list(crossed = method))
  }
  warns(either("blocks"), "several modes.*sd_[gh]__Intercept near.*crossed = \"dense\"")
  expect_within(mean(as.matrix(either("dense"))[, "sd_g__Intercept"] > 100), 0.5, 0.04)
})

test_that("the within-group slope is found by every method", {
  skip_if_not_installed("lme4")
  withr::local_seed(4)
  d <- expand.grid(g = 1:30, h = 1:10)
  level <- rnorm(30, sd = 12)[d$g] + rnorm(10, sd = 12)[d$h]
  wobble <- rnorm(300, sd = 0.4)
  d <- transform(d, x = level + wobble, y = 2 * level - wobble + rnorm(300, sd = 0.05))
  within <- coef(summary(lm(y ~ x + factor(g) + factor(h), d)))["x", ]
  for (method in c("dense", "blocks")) {
    f <- expect_silent(fit(y ~ x + (1 | g) + (1 | h), d, control = list(crossed = method)))
    expect_within(fixef(f)["x", 1:2], within[1:2], c(0.2, 0.1) * within[[2L]])
    expect_gt(min(f$convergence[1:5, "Bulk_ESS"]), 1500)
  }
})

test_that("a slope on the calendar year has the SD of a slope on the centred year", {
  withr::local_seed(5)
  d <- expand.grid(time = -4:4, g = 1:60)
  d$y <- rnorm(60, 0, 2)[d$g] + rnorm(60, 0, 0.8)[d$g] * d$time + rnorm(540)
  d$count <- rpois(540, exp(2 + rnorm(60, 0, 0.4)[d$g] + rnorm(60, 0, 0.15)[d$g] * d$time))
  d$year <- d$time + 1990
  ratio <- function(one, other) means(one, "sd_g__year") / means(other, "sd_g__time")
  expect_within(ratio(fit(y ~ year + (year | g), d), fit(y ~ time + (time | g), d)), 0.96, 0.03)
  centred <- fit(count ~ time + (time | g), d, poisson())
  expect_within(ratio(fit(count ~ year + (year | g), d, poisson()), centred), 0.95, 0.04)
})

test_that("a first item that cannot fix its factor's sign gives way to one that can", {
  withr::local_seed(2)
  trait <- rnorm(300)
  d <- data.frame(a = trait + rnorm(300, 0, 0.5), b = rnorm(300, 0, 0.5) - trait, c = trait + rnorm(300, 0, 0.5))
  d$noise <- resid(lm(rnorm(300) ~ a + b + c, d)) + 0.03 * d$b
  family <- factor_model(f = ~ noise + a + b + c)
  formula <- cbind(noise, a, b, c) ~ 1
  expect_message(f <- fit_suff(formula, d, family, seed = 1), "`noise`", class = "suffbayes_sign_message")
  best <- abs(factanal(d, 1)$loadings[1:3]) * vapply(d[1:3], sd, 0)
  expect_within(means(f, c("loading[a,f]", "loading[b,f]", "loading[c,f]")), c(-1, 1, -1) * best, 0.02)
})

test_that("`init` reaches the core by draw name or by Stan's, and what is not used is named", {
  f <- quick_fit(mpg ~ wt + hp + (wt | cyl), mtcars)
  starts <- function(...) core_starts(f, list(list(...)))$values[1L, ]
  expect_identical(starts(b = c(1, 2), sd_1 = 3, Intercept = 4), c(4, 1, 2, NaN, 3, 3, NaN))
  by_draw_name <- starts(b_Intercept = 30, b_wt = -5, cor_cyl__Intercept__wt = 0.5)
  expect_equal(by_draw_name[c(1, 7)], c(30 - 5 * mean(mtcars$wt), 0.5))
  expect_warning(expect_identical(starts(sigma = -1)[4L], NaN), "`sigma`", class = "suffbayes_init_warning")
  expect_warning(starts(b = 1:3), "2 numbers", class = "suffbayes_init_warning")
  expect_message(starts(z_1 = 0), "`z_1`", class = "suffbayes_init_message")
  for (method in c("dense", "blocks")) {
    far <- function(...) fit(mpg ~ wt + (1 | cyl) + (1 | carb), mtcars, control = list(crossed = method), ...)
    expect_same_posterior(far(), far(init = list(b = 50, sigma = 1e3, sd_1 = 1e-3)), 0.2)
  }
})

test_that("no seeded data set that fits badly is silently wrong", {
  skip_if_not_installed("lme4")
  skip_on_cran()
  verdicts <- do.call(rbind, Map(hunt, rep(names(hunt_kinds), each = 4L), 1:4))
  expect_identical(verdicts[verdicts$outcome == "wrong", "detail"], character())
  expect_lte(mean(verdicts$outcome == "warned"), 0.05)
  expect_gt(sum(verdicts$several), 3)
})

test_that("the hunt's judge notices a missing mode", {
  case <- hunt_case("linear", 10)
  f <- do.call(fit, case$arguments)
  reference <- case$reference(1)
  expect_length(strays(f, reference), 0)
  narrow <- which(as.matrix(f)[, "sigma"] < 4)
  f$draws <- f$draws[rep_len(narrow, nrow(f$draws)), ]
  expect_named(strays(f, reference), "sigma")
})

test_that("any of several predictors or groups may be the one that gives way", {
  kinds <- c("heavy_tails", "heavy_tails", "generalised", "variances", "variances")
  verdicts <- do.call(rbind, Map(hunt, kinds, c(1104, 1182, 1057, 1061, 1063)))
  expect_identical(verdicts$outcome, rep("right", 5))
})

test_that("with crossed factors, the slope may follow either and the conflict may go to either", {
  skip_if_not_installed("lme4")
  skip_on_cran()
  verdicts <- do.call(rbind, Map(hunt, c("crossed", rep("blocks", 5)), c(1033, 1045, 1110, 2089, 2164, 2191)))
  expect_identical(verdicts$outcome, rep("right", 6))
})

test_that("either of two crossed factors of counts may absorb a conflict", {
  withr::local_seed(1)
  d <- expand.grid(g = 1:12, h = 1:12)
  half <- matrix(rpois(144, 10 * exp(rnorm(12, sd = 0.3))), 12)
  d$y <- c(half + t(half))
  f <- fit(y ~ (1 | g) + (1 | h), d, poisson(), prior(normal(-6, 0.4), class = Intercept))
  expect_within(mean(as.matrix(f)[, "sd_g__Intercept"] > 3), 0.5, 0.05)
})

test_that("block updates name a mode that differs only in the SD of a factor with few levels", {
  case <- hunt_case("slopes", 2100)
  d <- withr::with_seed(1, transform(case$arguments[[2L]], h = sample(8, length(g), TRUE)))
  priors <- case$arguments$prior
  by <- function(method, ...) fit(y ~ x + (x | g) + (1 | h), d, prior = priors, control = list(crossed = method), ...)
  # Its share is about 0.022, which takes many draws to tell from 0.02.
  absorbed <- mean(as.matrix(by("dense", iter = 61000, warmup = 1000))[, "sd_h__Intercept"] > 10)
  expect_within(absorbed, 0.5, 0.48)
  expect_warning(by("blocks"), "several modes.*sd_h__Intercept near", class = "suffbayes_diagnostic_warning")
})

test_that("sampled slopes on the calendar year mix, also where their SD absorbs a conflict", {
  for (seed in c(1008, 1025, 1023, 1027, 1098)) {
    expect_no_warning(do.call(fit_suff, c(hunt_case("generalised_slopes", seed)$arguments, seed = seed)))
  }
})

test_that("a mode where the slope carries the intercept to its prior gets its share", {
  # The shares are from 40,000 weighted draws of the posterior by quadrature over each group's effects.
  for (own in list(c(seed = 3075, below = -0.5, share = 1), c(seed = 3102, below = -5, share = 0.32))) {
    case <- hunt_case("generalised_slopes", own[["seed"]])
    found <- suppressWarnings(do.call(fit_suff, c(case$arguments, seed = own[["seed"]])))
    expect_within(mean(as.matrix(found)[, "b_x"] < own[["below"]]), own[["share"]], 0.07)
    expect_length(strays(found, withr::with_seed(1, case$reference(1))), 0L)
  }
})

test_that("among many groups, the mean follows the more precise cluster though it is the smaller", {
  withr::local_seed(1)
  g <- rep(1:60, each = 10)
  d <- data.frame(g = factor(g), y = ifelse(g > 33, rnorm(600, 10, 0.3), rnorm(600)), other = rnorm(600))
  mu <- seq(-2, 12, 0.001)
  log_density <- rowSums(vapply(split(d$y, g), function(y) -5 * log(9 * var(y) + 10 * (mean(y) - mu)^2), mu))
  best <- mu[which.max(log_density)]
  expect_gt(best, 9)
  expect_within(means(quick_fit(list(y ~ 1, sigma ~ 0 + g), d), "b_Intercept"), best, 0.02)
  expect_within(means(quick_fit(cbind(y, other) ~ 1, d, cov_by = ~g), "b_y_Intercept"), best, 0.03)
})

test_that("each of many confirmatory factors goes to its better block of items", {
  withr::local_seed(1)
  loadings <- rep(rep(c(0.97, 0.72), c(2, 4)), 6)
  y <- t(t(matrix(rnorm(12000), 1000)[, rep(1:12, rep(c(2, 4), 6))]) * loadings + rnorm(36000) * sqrt(1 - loadings^2))
  items <- split(colnames(y) <- paste0("y", 1:36), paste0("f", rep(1:6, each = 6)))
  f <- quick_fit(y ~ 1, family = do.call(factor_model, lapply(items, reformulate)))
  starts <- cbind(rep(c(0.1, 0.9), c(2, 4)), rep(c(0.9, 0.5), c(2, 4)))
  best <- vapply(items, function(own) sqrt(factanal(y[, own], 1, start = starts)$uniquenesses[[3L]]), 0)
  expect_within(means(f, paste0("sigma_y", 6 * 1:6 - 3)), best, 0.1)
})

test_that("of several coefficients at odds with their priors, only those give way that should", {
  withr::local_seed(3)
  g <- rep(1:80, each = 8)
  x <- matrix(rnorm(1920), 640, dimnames = list(NULL, paste0("x", 1:3)))
  truth <- c(30, 37, 20, 30)
  y <- rowSums(cbind(1, x) * t(truth + matrix(rnorm(320, 0, 0.5), 4))[g, ]) + rnorm(640, 0, 0.5)
  priors <- c(prior(normal(0, 1)), prior(normal(0, 1), class = Intercept))
  f <- fit(y ~ x1 + x2 + x3 + (x1 + x2 + x3 || g), data.frame(y, g, x), prior = priors)
  # The terms are nearly orthogonal, so each is a mean of 80 slopes, with their SD integrated out.
  height <- function(b, slope) -b^2 / 2 - 39.5 * log(0.3 + (slope - b)^2)
  gives_way <- vapply(truth, function(slope) max(height(seq(0, slope / 2, 0.1), slope)) > height(slope, slope), TRUE)
  expect_identical(gives_way, c(TRUE, TRUE, FALSE, TRUE))
  expect_identical(unname(fixef(f)[-1L, 1L] < truth[-1L] / 2), gives_way[-1L])
})

test_that("the kinks of a quantile regression are not taken for modes", {
  withr::local_seed(1)
  d <- data.frame(x = rnorm(600), g = sample(20, 600, TRUE), h = sample(15, 600, TRUE))
  d$y <- d$x / 2 + rnorm(20, sd = 0.5)[d$g] + rnorm(600)
  f <- expect_silent(fit(y ~ x + (x | g) + (1 | h), d, asym_laplace()))
  expect_null(f$modes)
  # The draws are of the exact density, though the search was not.
  d <- d[1:9, ]
  f <- fit(bf(y ~ 1, quantile = 0.2, sigma = 0.3), d, asym_laplace(), set_prior("", "Intercept"))
  grid <- seq(-6, 6, 0.001)
  density <- vapply(grid, function(mu) exp(sum(log_asym_laplace(d$y, list(mu = mu, sigma = 0.3, quantile = 0.2)))), 0)
  expect_quantiles(as.matrix(f)[, "b_Intercept"], function(p) grid[findInterval(p, cumsum(density) / sum(density))])
})

test_that("a direction at pi has a mode at each end of its link", {
  half <- pi - abs(qnorm(ppoints(150), 0, 0.5))
  expect_warning(f <- fit(y ~ 1, data.frame(y = c(half, -half)), von_mises()), "both sides of pi")
  expect_within(mean(as.matrix(f)[, "b_Intercept"] > 0), 0.5, 0.04)
})
