with_support <- function(lower, upper, ...) sapply(c(...), function(text) c(lower, upper), simplify = FALSE)

supports <- c(
  with_support(
    -Inf, Inf, "normal(0.3, 0.7)", "std_normal()", "student_t(4, 0.3, 0.7)", "cauchy(0.3, 0.7)",
    "double_exponential(0.3, 0.7)", "logistic(0.3, 0.7)", "gumbel(0.3, 0.7)", "skew_normal(0.3, 0.7, -2)",
    "exp_mod_normal(0.3, 0.7, 1.5)", "skew_double_exponential(0.3, 0.7, 0.2)", "von_mises(0.3, 1.5)", "flat()"
  ),
  with_support(
    0, Inf, "exponential(1.5)", "gamma(2.5, 1.5)", "inv_gamma(2.5, 1.5)", "lognormal(0.3, 0.7)", "chi_square(3)",
    "inv_chi_square(3)", "scaled_inv_chi_square(3, 0.7)", "weibull(2.5, 1.5)", "frechet(2.5, 0.7)", "rayleigh(0.7)",
    "loglogistic(1.5, 2.5)"
  ),
  with_support(0.1, Inf, "pareto(0.1, 2.5)", "wiener(1.2, 0.1, 0.7, -0.8)"),
  with_support(-0.4, Inf, "pareto_type_2(-0.4, 1.5, 2.5)"),
  with_support(0, 1, "beta(2.5, 1.5)", "beta_proportion(0.3, 5)"),
  with_support(-1, 4, "uniform(-1, 4)")
)

ends_of <- function(text, bounds) {
  c(max(supports[[text]][1], bounds[1], na.rm = TRUE), min(supports[[text]][2], bounds[2], na.rm = TRUE))
}

is_usable <- function(text, bounds) {
  range <- diff(ends_of(text, bounds))
  range > 0 && (range <= 2 * pi || !startsWith(text, "von_mises"))
}

# The quantile function of a log density, by the midpoint rule on a grid that is finest at `centre`.
quadrature_quantiles <- function(log_density, ends, centre = min(max(0, ends[1]), ends[2])) {
  reach <- asinh(1e3 * pmin(pmax(ends - centre, -1e5), 1e5))
  edges <- centre + sinh(seq(reach[1], reach[2], length.out = 8001)) / 1e3
  logs <- log_density(edges[-1] - diff(edges) / 2)
  mass <- cumsum(c(0, exp(logs - max(logs)) * diff(edges)))
  function(p) approx(mass / max(mass), edges, p, ties = "ordered")$y
}

test_that("the test knows every distribution that a prior may name", {
  expect_setequal(c(sub("\\(.*", "", names(supports)), "lkj", "constant"), names(distributions()))
})

test_that("every prior with every kind of bound has its density, on a coefficient and on a scale", {
  d <- mixed_table(12)
  for (text in names(supports)) {
    for (bounds in Filter(function(x) is_usable(text, x), list(c(NA, NA), c(0.2, NA), c(NA, 3), c(0.2, 3)))) {
      priors <- set_prior(text, c("b", "sigma"), lb = bounds[1], ub = bounds[2])
      model <- suff_model(y ~ 0 + x, d, prior = priors)
      label <- paste(text, "within", toString(bounds))
      expect_density(model, label = label, function(p) {
        sum(dnorm(d$y, p[["b_x"]] * d$x, p[["sigma"]], log = TRUE)) + log_prior(text, p)
      })
      # The coordinates reach all of the range, and no more.
      ends <- ends_of(text, bounds)
      reached <- apply(rbind(model$constrain(c(-100, -100)), model$constrain(c(100, 100))), 2, sort)
      clip <- function(x) pmin(pmax(c(x), -50), 50)
      expect_equal(clip(reached), clip(c(ends, pmax(ends, 0))), label = label)
    }
  }
})

test_that("draws from every prior follow its density, also between bounds far out in a tail", {
  d <- mixed_table(12)
  bounds <- list(free = c(NA, NA), near = c(0.2, 0.9), wide = c(-2, 4.2), above = c(60, NA), below = c(NA, -5))
  for (text in names(supports)) {
    usable <- Filter(function(x) is_usable(text, x) && !(text == "flat()" && anyNA(x)), bounds)
    for (bound in usable) {
      priors <- set_prior(text, lb = bound[1], ub = bound[2])
      draws <- as.matrix(fit(y ~ 0 + x, d, prior = priors, sample_prior = "only"))[, "b_x"]
      ends <- ends_of(text, bound)
      expect_true(all(draws >= ends[1] & draws <= ends[2]), label = text)
      expect_quantiles(draws, quadrature_quantiles(function(x) log_priors(text, x), ends))
    }
  }
})

test_that("prior draws follow the seed, and differ between parameters", {
  draw <- function(seed) {
    f <- fit(mpg ~ 0 + wt + hp, mtcars, prior = prior(gumbel(0, 1)), sample_prior = "only", seed = seed)
    as.matrix(f, variable = c("b_wt", "b_hp"))
  }
  expect_identical(draw(1), draw(1))
  expect_lt(max(abs(cor(cbind(draw(1), draw(2))) - diag(4))), 0.08)
})

test_that("fits with skewed and bounded priors match quadrature, whether or not the data agree with them", {
  d <- mixed_table(30)
  texts <- c(
    "gumbel(0.3, 0.7)", "skew_normal(0.3, 0.7, -2)", "exp_mod_normal(0.3, 0.7, 1.5)",
    "skew_double_exponential(0.3, 0.7, 0.2)", "beta(2.5, 1.5)", "pareto(0.1, 2.5)", "wiener(1.2, 0.1, 0.7, -0.8)"
  )
  for (text in texts) {
    for (slope in c(-8, 0.5, 8)) {
      d$v <- d$y + (slope - 0.5) * d$x
      f <- fit(v ~ 0 + x, d, prior = set_prior(text) + prior(constant(2), class = sigma))
      log_posterior <- function(b) log_priors(text, b) + (b * sum(d$x * d$v) - b^2 * sum(d$x^2) / 2) / 4
      expect_quantiles(as.matrix(f)[, "b_x"], quadrature_quantiles(log_posterior, supports[[text]]))
    }
  }
})

test_that("a periodic prior whose peak the bounds cut in two keeps both halves", {
  d <- data.frame(y = c(2, 3), x = 1)
  for (text in c("von_mises(0, 2)", "von_mises(0, 50)")) {
    priors <- set_prior(text, lb = 0, ub = "2 * pi") + prior(constant(5), class = sigma)
    draws <- as.matrix(suppressWarnings(fit(y ~ 0 + x, d, prior = priors)))[, "b_x"]
    expect_quantiles(draws, quadrature_quantiles(function(b) log_priors(text, b) - (b - 2.5)^2 / 25, c(0, 2 * pi)))
  }
})

test_that("a periodic prior that rises again towards its far bound keeps the small mode there", {
  priors <- set_prior("von_mises(0.3, 30)", lb = 0, ub = "2 * pi") + prior(constant(5), class = sigma)
  draws <- as.matrix(suppressWarnings(fit(y ~ 0 + x, data.frame(y = c(3, 3), x = 1), prior = priors)))[, "b_x"]
  density <- function(b) exp(30 * (cos(b - 0.3) - 1) - (b - 3)^2 / 25)
  expect_within(mean(draws > pi), integrate(density, pi, 2 * pi)$value / integrate(density, 0, 2 * pi)$value, 0.02)
})

test_that("a skewed prior on a rate and a heavy one on a scale match quadrature", {
  d <- mixed_table(12)
  f <- fit(count ~ 1, d, poisson(), prior = prior(skew_normal(1, 0.5, 6), class = Intercept))
  log_posterior <- function(a) log_priors("skew_normal(1, 0.5, 6)", a) + a * sum(d$count) - 12 * exp(a)
  expect_quantiles(as.matrix(f)[, "b_Intercept"], quadrature_quantiles(log_posterior, c(-5, 5)))
  f <- fit(y ~ 1, d, prior = flat("Intercept") + prior(frechet(2.5, 3), class = sigma))
  log_posterior <- function(s) log_priors("frechet(2.5, 3)", s) - 11 * log(s) - 11 * var(d$y) / (2 * s^2)
  expect_quantiles(as.matrix(f)[, "sigma"], quadrature_quantiles(log_posterior, c(0, Inf)))
})

test_that("tails are known on each side, and bounds cut them off", {
  tails <- function(text, lb = NA, ub = NA) {
    prior <- parse_prior(text, lb, ub, "b")
    c(tail_indices(list(prior, prior), c(-1, 1)), tail_rate(prior, -1), tail_rate(prior, 1), zero_index(prior))
  }
  expect_equal(tails(""), c(-1, -1, 0, 0, 1))
  expect_equal(tails("", ub = "1"), c(-1, Inf, 0, Inf, 1))
  expect_equal(tails("constant(1)"), rep(Inf, 5))
  expect_equal(tails("student_t(4, 0, 2)", lb = "1"), c(Inf, 4, Inf, 0, Inf))
  expect_equal(tails("gamma(3, 2)"), c(Inf, Inf, Inf, 2, 3))
  expect_equal(tails("gumbel(0, 2)"), c(Inf, Inf, Inf, 0.5, 1))
  expect_equal(tails("skew_double_exponential(0, 2, 0.2)"), c(Inf, Inf, 0.8, 0.2, 1))
  expect_equal(tails("loglogistic(2, 3)"), c(Inf, 3, Inf, 0, 3))
})

test_that("the tails of a prior decide whether a posterior exists", {
  # Three equal rows gain two powers as sigma shrinks.
  with_sigma <- function(text) verdict(y ~ 1, data.frame(y = c(1, 1, 1)), prior = set_prior(text, "sigma"))
  expect_identical(with_sigma("weibull(1.5, 1)"), "refused")
  expect_identical(with_sigma("weibull(2.5, 1)"), "proper")
  expect_identical(with_sigma("frechet(1.5, 1)"), "proper")
})

test_that("a constant may sit on a parameter's own bound only if that is closed", {
  expect_identical(parse_prior("constant(1)", NA, NA, "nu", 1)$lower, 1)
  expect_refusal(parse_prior("constant(1)", NA, NA, "nu", 1, TRUE), "leaves no value", "prior")
  expect_refusal(fit(mpg ~ wt, mtcars, prior = prior(constant(0), class = sigma)), "leaves no value", "prior")
})

test_that("bad arguments, and distributions of other kinds, are refused by name", {
  refuses <- function(text, why, ...) {
    expect_refusal(fit(mpg ~ wt, mtcars, prior = set_prior(text, ...)), paste0("`", text, "` ", why), "prior")
  }
  refuses("weibull(0, 1)", "must be positive")
  refuses("lkj(0)", "must be positive")
  refuses("von_mises(0, -1)", "must be zero or positive")
  refuses("von_mises(0, 1)", "is periodic")
  refuses("von_mises(0, 1)", "is periodic", lb = -4, ub = 4)
  refuses("beta_proportion(1, 2)", "must be above 0 and below 1")
  refuses("skew_double_exponential(0, 1, 0)", "must be above 0 and below 1")
  refuses("wiener(1, 1, 0.5, 0, 1)", "must have 4 arguments")
  refuses("beta(2, 2)", "with its bounds leaves no value", lb = 1)
  refuses("uniform(2, 1)", "with its bounds leaves no value")
  for (text in c("poisson(3)", "beta_binomial(5, 1, 1)", "dirichlet(1)", "multi_normal(0, 1)")) {
    refuses(text, "is not supported")
  }
})
