# `density` and `tail` take the variate and the parameters, and give logs. `y` lies in the bulk, `far` in the tails.
law <- function(given, y, far, density, tail = NULL, wrong = list(), ends = c(-Inf, Inf)) {
  list(given = given, y = y, far = far, density = density, tail = tail, wrong = wrong, ends = ends)
}

# `translated` turns Stan's parameters into those of R's functions of that `stem`.
r_law <- function(stem, given, y, far, translated = list, ...) {
  of <- function(prefix, y, given, ...) do.call(paste0(prefix, stem), c(list(y), do.call(translated, given), ...))
  law(
    given, y, far, function(y, ...) of("d", y, unname(list(...)), log = TRUE),
    function(y, ..., upper) of("p", y, unname(list(...)), lower.tail = !upper, log.p = TRUE), ...
  )
}

# Where `to(y, ...)` has R's standard law of that `stem`. `slope` is its derivative.
mapped_law <- function(stem, given, y, far, to, slope, shape = function(...) list(), ...) {
  of <- function(prefix, y, given, ...) {
    do.call(paste0(prefix, stem), c(list(do.call(to, c(list(y), given))), do.call(shape, given), ...))
  }
  law(
    given, y, far, function(y, ...) of("d", y, list(...), log = TRUE) + log(abs(slope(y, ...))),
    function(y, ..., upper) of("p", y, list(...), lower.tail = xor(upper, slope(y, ...)[1] > 0), log.p = TRUE), ...
  )
}

integrated_law <- function(given, y, far, density, ...) {
  tail <- function(y, ..., upper) {
    one <- function(y, ...) {
      side <- if (y > given[[1]]) 1 else -1
      height <- function(t) exp(density(y + side * t, ...) - density(y, ...))
      outer <- density(y, ...) + log(integrate(height, 0, Inf, rel.tol = 1e-12)$value)
      if (upper == (side > 0)) outer else log1p(-exp(outer))
    }
    mapply(one, y, ...)
  }
  law(given, y, far, density, tail, ...)
}

summed_law <- function(given, y, far, density, wrong, ends) {
  all <- ends[1]:ends[2]
  one <- function(y, ..., upper) log_sum(density(all, ...)[(all > y) == upper])
  law(given, y, far, density, function(y, ..., upper) mapply(one, y, ..., upper = upper), wrong, ends)
}

wiener_density <- Vectorize(function(y, width, delay, bias, drift) {
  time <- (y - delay) / width^2
  places <- 1 - bias + 2 * (-60:60)
  log(sum(places * exp(-places^2 / 2 / time)) / sqrt(2 * pi * time^3) / width^2) +
    drift * width * (1 - bias) - drift^2 * (y - delay) / 2
})

laplace_density <- function(y, m, s, t) log(2 * t * (1 - t) / s) - 2 / s * ifelse(y < m, (1 - t) * (m - y), t * (y - m))

laplace_tail <- function(y, m, s, t, upper) {
  outer <- laplace_density(y, m, s, t) + log(s / 2 / ifelse(y < m, 1 - t, t))
  ifelse((y >= m) == upper, outer, log1p(-exp(outer)))
}

line <- c(-0.9, 0.6, 2.4)
half <- c(0.4, 1.3, 2.9)
counts <- c(0L, 2L, 5L)
above <- c(0, Inf)
bad <- c(-0.5, 0)
no_chance <- c(-0.1, 1.1)

laws <- list(
  normal = r_law("norm", list(0.3, 1.4), line, c(-70, 60), wrong = list(NULL, bad)),
  std_normal = r_law("norm", list(), line, c(-50, 45)),
  lognormal = r_law("lnorm", list(0.3, 0.8), half, c(1e-20, 1e20), wrong = list(NULL, bad), ends = above),
  student_t = mapped_law(
    "t", list(3.5, 0.3, 1.4), line, c(-1e9, 1e7), function(y, n, m, s) (y - m) / s, function(y, n, m, s) 1 / s,
    function(n, ...) list(n), list(bad, NULL, bad)
  ),
  cauchy = r_law("cauchy", list(0.3, 1.4), line, c(-1e18, 1e18), wrong = list(NULL, bad)),
  double_exponential = law(
    list(0.3, 1.4), line, c(-2000, 2000), function(y, m, s) dexp(abs(y - m), 1 / s, log = TRUE) - log(2),
    function(y, m, s, upper) laplace_tail(y, m, s, 0.5, upper), list(NULL, bad)
  ),
  skew_double_exponential = law(
    list(0.3, 1.4, 0.2), line, c(-3000, 3000), laplace_density, laplace_tail, list(NULL, bad, no_chance)
  ),
  logistic = r_law("logis", list(0.3, 1.4), line, c(-2000, 2000), wrong = list(NULL, bad)),
  gumbel = mapped_law(
    "exp", list(0.3, 1.4), line, c(-12, 90), function(y, m, s) exp((m - y) / s),
    function(y, m, s) -exp((m - y) / s) / s, wrong = list(NULL, bad)
  ),
  skew_normal = integrated_law(list(0.3, 1.4, 2.5), line, c(-5, 15), wrong = list(NULL, bad), function(y, m, s, a) {
    log(2) + dnorm(y, m, s, log = TRUE) + pnorm(a * (y - m) / s, log.p = TRUE)
  }),
  exp_mod_normal = integrated_law(list(0.3, 1.4, 0.8), line, c(-20, 90), function(y, m, s, r) {
    log(r) + r / 2 * (2 * m + r * s^2 - 2 * y) + pnorm((y - m - r * s^2) / s, log.p = TRUE)
  }, list(NULL, bad, bad)),
  exponential = r_law("exp", list(1.4), half, c(1e-20, 2000), wrong = list(bad), ends = above),
  gamma = r_law("gamma", list(2.5, 1.4), half, c(1e-20, 2000), wrong = list(bad, bad), ends = above),
  chi_square = r_law("chisq", list(2.5), half, c(1e-20, 3000), wrong = list(bad), ends = above),
  inv_gamma = mapped_law(
    "gamma", list(2.5, 1.4), half, c(1e-3, 1e20), function(y, a, b) b / y, function(y, a, b) -b / y^2,
    function(a, b) list(a), list(bad, bad), above
  ),
  inv_chi_square = mapped_law(
    "chisq", list(2.5), half, c(1e-4, 1e20), function(y, n) 1 / y, function(y, n) -1 / y^2, list, list(bad), above
  ),
  scaled_inv_chi_square = mapped_law(
    "chisq", list(2.5, 1.4), half, c(1e-3, 1e20), function(y, n, s) n * s^2 / y, function(y, n, s) -n * s^2 / y^2,
    function(n, s) list(n), list(bad, bad), above
  ),
  weibull = r_law("weibull", list(1.7, 1.4), half, c(1e-20, 200), wrong = list(bad, bad), ends = above),
  frechet = mapped_law(
    "exp", list(1.7, 1.4), half, c(0.01, 1e20), function(y, a, s) (s / y)^a, function(y, a, s) -a / y * (s / y)^a,
    wrong = list(bad, bad), ends = above
  ),
  rayleigh = r_law(
    "weibull", list(1.4), half, c(1e-20, 200), function(s) list(2, s * sqrt(2)), wrong = list(bad), ends = above
  ),
  loglogistic = mapped_law(
    "logis", list(1.4, 2.5), half, c(1e-20, 1e20), function(y, a, b) b * log(y / a), function(y, a, b) b / y,
    wrong = list(bad, bad), ends = above
  ),
  pareto = mapped_law(
    "exp", list(0.3, 1.7), half, c(0.303, 1e30), function(y, m, a) a * log(y / m), function(y, m, a) a / y,
    wrong = list(bad, bad), ends = c(0.3, Inf)
  ),
  pareto_type_2 = mapped_law(
    "exp", list(0.3, 1.4, 2.5), half, c(0.303, 1e30), function(y, m, s, a) a * log1p((y - m) / s),
    function(y, m, s, a) a / (s + y - m), wrong = list(NULL, bad, bad), ends = c(0.3, Inf)
  ),
  beta = r_law("beta", list(1.7, 9.5), half / 8, c(1e-30, 0.995), wrong = list(bad, bad), ends = 0:1),
  beta_proportion = r_law(
    "beta", list(0.3, 9.5), half / 8, c(1e-30, 0.995), function(m, k) list(m * k, (1 - m) * k),
    wrong = list(c(no_chance, 0, 1), bad), ends = 0:1
  ),
  uniform = r_law("unif", list(-1.5, 3.2), line, c(-1.4, 3.1), wrong = list(c(3.2, 4), -2), ends = c(-1.5, 3.2)),
  von_mises = law(list(0.3, 1.4), line, c(-9, 40), wrong = list(NULL, -0.5), density = function(y, m, k) {
    k * (cos(y - m) - 1) - log(2 * pi * besselI(k, 0, TRUE))
  }),
  wiener = law(list(1.4, 0.2, 0.35, -0.6), half, c(0.21, 5), wiener_density, wrong = list(bad, c(-1, 2), no_chance)),
  bernoulli = r_law("binom", list(0.3), c(0L, 1L, 0L), 0:1, function(p) list(1, p), list(no_chance), 0:1),
  bernoulli_logit = law(list(-0.8), c(0L, 1L, 0L), 0:1, function(y, a) dbinom(y, 1, plogis(a), log = TRUE)),
  binomial = r_law("binom", list(60L, 0.06), counts, c(0L, 59L), wrong = list(NULL, no_chance), ends = c(0, 60)),
  binomial_logit = law(list(9L, -0.8), counts, c(0L, 9L), function(y, n, a) dbinom(y, n, plogis(a), log = TRUE)),
  beta_binomial = summed_law(list(12L, 1.7, 4.5), counts, c(0L, 11L), function(y, n, a, b) {
    lchoose(n, y) + lbeta(y + a, n - y + b) - lbeta(a, b)
  }, list(NULL, bad, bad), c(0, 12)),
  hypergeometric = law(list(6L, 8L, 11L), counts, c(0L, 6L), function(y, n, a, b) dhyper(y, a, b, n, log = TRUE)),
  poisson = r_law("pois", list(2.5), counts, c(0L, 500L), wrong = list(-0.5), ends = above),
  poisson_log = law(list(0.8), counts, c(0L, 500L), function(y, a) dpois(y, exp(a), log = TRUE)),
  neg_binomial = r_law(
    "nbinom", list(2.5, 0.8), counts, c(0L, 900L), function(a, b) list(a, b / (1 + b)), list(bad, bad), above
  ),
  neg_binomial_2 = r_law(
    "nbinom", list(2.5, 1.4), counts, c(0L, 900L), function(m, k) list(k, mu = m), list(bad, bad), above
  ),
  neg_binomial_2_log = law(list(0.8, 1.4), counts, c(0L, 900L), wrong = list(NULL, bad), density = function(y, a, k) {
    dnbinom(y, k, mu = exp(a), log = TRUE)
  }),
  discrete_range = summed_law(
    list(-2L, 7L), counts, c(-2L, 6L), function(y, l, u) 0 * y - log(u - l + 1), NULL, c(-2, 7)
  )
)

with_tails <- names(Filter(function(own) !is.null(own$tail), laws))

lettered <- function(own) letters[seq_along(own$given)]

arguments <- function(own, y) c(list(y = y), stats::setNames(own$given, lettered(own)))

called <- function(name, own, ending, y = "y") {
  ending <- if (ending == "lpdf" && is.integer(own$y)) "lpmf" else ending
  sprintf("%s_%s(%s%s %s)", name, ending, y, strrep(" |", length(own$given) > 0), toString(lettered(own)))
}

with_law <- function(f, values, ...) do.call(f, c(unname(values), list(...)))

listed <- function(codes) paste0("{", toString(codes), "}")

test_that("densities have every constant, one at a time and together, and tails hold far out", {
  for (name in names(laws)) {
    own <- laws[[name]]
    each <- function(ending) called(name, own, ending, sprintf("y[%d]", 1:4))
    tails <- function(values) c(with_law(own$tail, values, upper = FALSE), with_law(own$tail, values, upper = TRUE))
    values <- arguments(own, c(own$y[1:2], own$far))
    if (is.null(own$tail)) {
      expect_stan(listed(each("lpdf")), "reals", function(values) with_law(own$density, values), values)
    } else {
      truth <- function(values) c(with_law(own$density, values), tails(values))
      expect_stan(listed(c(each("lpdf"), each("lcdf"), each("lccdf"))), "reals", truth, values)
    }
    values <- arguments(own, own$y)
    values[-1] <- lapply(values[-1], function(x) if (is.integer(x)) rep(x, 3) else x * c(1, 0.9, 1.1))
    endings <- c("lpdf", if (!is.null(own$tail)) c("lcdf", "lccdf", "cdf"))
    code <- listed(vapply(endings, called, "", name = name, own = own))
    expect_stan(code, "reals", values = values, function(values) {
      sums <- if (!is.null(own$tail)) colSums(matrix(tails(values), 3))
      c(sum(with_law(own$density, values)), sums, exp(as.double(sums[1])))
    })
  }
})

test_that("tails are 0 and 1 at the ends of the support and beyond", {
  for (name in with_tails) {
    own <- laws[[name]]
    at <- own$ends[c(1, 1, 2, 2)] + c(c(-1, 0) - is.integer(own$y), 0, 1)
    is_low <- c(TRUE, TRUE, FALSE, FALSE)[is.finite(at) | !is.integer(own$y)]
    at <- if (is.integer(own$y)) as.integer(at[is.finite(at)]) else at
    codes <- lapply(c("lcdf", "lccdf"), called, name = name, own = own, y = sprintf("d_y[%d]", seq_along(at)))
    values <- c(list(d_y = at), arguments(own, 0)[-1])
    expect_stan(listed(unlist(codes)), "reals", function(values) log(c(!is_low, is_low)), values, FALSE)
  }
})

test_that("a truncated density is divided by its mass, with both ends counted", {
  for (name in with_tails) {
    own <- laws[[name]]
    is_whole <- is.integer(own$y)
    ends <- if (name == "bernoulli") c(0L, 1L) else if (is_whole) c(2L, 5L) else own$y[c(1, 3)]
    values <- c(arguments(own, own$y[c(2, 2)]), list(low = ends[1], high = ends[2]))
    truth <- function(values) {
      given <- values[lettered(own)]
      below <- exp(with_law(own$tail, c(list(c(values$low - is_whole, values$high)), given), upper = FALSE))
      2 * sum(with_law(own$density, c(values["y"], given))) - log((1 - below[1]) * below[2] * diff(below)^2)
    }
    code <- sprintf(
      "%s ~ %s(%s) T[%s];", c("y[1]", "y[2]", "y"), name, toString(lettered(own)),
      c("low, ", ", high", "low, high")
    )
    expect_statement(code, truth, values)
  }
  values <- list(m = 0.3, s = 1.4)
  expect_statement("61 ~ normal(m, s) T[60, 62];", values = values, function(own) {
    dnorm(61, own$m, own$s, log = TRUE) - pnorm(60, own$m, own$s, FALSE, TRUE)
  })
  expect_statement("0.5 ~ gamma(m, s) T[0, ];", function(own) dgamma(0.5, own$m, own$s, log = TRUE), values)
  expect_statement("0.5 ~ lognormal(m, s) T[0, 2];", values = values, function(own) {
    dlnorm(0.5, own$m, own$s, log = TRUE) - plnorm(2, own$m, own$s, log.p = TRUE)
  })
  expect_statement("40 ~ poisson(s) T[40, 41];", function(own) -log1p(own$s / 41), values["s"])
  expect_statement("3 ~ poisson(s) T[3, 3];", function(own) 0, values["s"])
  for (is_recorded in c(FALSE, TRUE)) {
    model <- stan_model(values, "m", "m ~ normal(0, s) T[-1, 1];", is_recorded)
    expect_identical(c(model$log_density(-1.01), model$log_density(1.01)), c(-Inf, -Inf))
  }
})

test_that("a parameter outside its domain rules a point out, even in a mixture, and is an error as data", {
  for (name in names(laws)) {
    own <- laws[[name]]
    values <- arguments(own, own$y[1:2])
    for (k in which(lengths(own$wrong) > 0)) {
      for (ending in c("lpdf", if (!is.null(own$tail)) "lccdf")) {
        expect_ruled_out(called(name, own, ending), values, letters[k], own$wrong[[k]])
      }
    }
  }
  given <- list(y = 0.5)
  for (name in c("gamma", "lognormal", "beta", "weibull", "frechet", "loglogistic")) {
    expect_ruled_out(paste0(name, "_lpdf(y | 1, 1)"), given, "y", -0.5)
  }
  wrong <- c("poisson_lpmf(-1 | y)", "bernoulli_lpmf(2 | y)", "binomial_lpmf(4 | 3, y)", "normal_lpdf({1, 2} | {y}, 1)")
  for (code in wrong) {
    expect_error(stan_model(given, "y", paste("target +=", code, ";")), class = "suffbayes_error", label = code)
  }
})

test_that("densities hold at exact zeros and ones, and at extreme parameters", {
  pool <- list(x = 0.7, z = 2.6, zero = 0, one = 1, p = 0.3, d_x = c(0, 1, 2), d_n = c(0L, 1L, 3L), d_p = c(0, 1, 0.5))
  expect_stan_table(
    pool, "real",
    "exponential_lpdf(d_x | z)" = sum(dexp(d_x, z, log = TRUE)), "gamma_lpdf(0 | 1, z)" = log(z),
    "weibull_lpdf(0 | 1, z)" = -log(z), "beta_lpdf(0 | 1, z) + beta_lpdf(1 | x, 1)" = log(z * x),
    "gamma_lpdf(0 | z, x)" = -Inf, "weibull_lpdf(0 | z, x)" = -Inf, "lognormal_lpdf(0 | z, x)" = -Inf,
    "beta_lpdf(1 | x, z)" = -Inf, "inv_gamma_lpdf(0 | x, z)" = -Inf, "uniform_lpdf(z | 0, x)" = -Inf,
    "pareto_lpdf(x | z, 2)" = -Inf, "uniform_lpdf({0, 1} | 0, z)" = -2 * log(z),
    "weibull_lccdf(d_x | z, x)" = -sum((d_x / x)^z),
    "gamma_lccdf(d_x | z, x)" = sum(pgamma(d_x, z, x, lower.tail = FALSE, log.p = TRUE)),
    "poisson_lpmf(d_n | z * d_x)" = sum(dpois(d_n, z * d_x, log = TRUE)),
    "poisson_log_lpmf(d_n | z + log(d_x))" = sum(dpois(d_n, exp(z) * d_x, log = TRUE)),
    "poisson_lpmf(d_n | exp(z) * d_x)" = sum(dpois(d_n, exp(z) * d_x, log = TRUE)),
    "binomial_lpmf(d_n | 3, p * d_p)" = sum(dbinom(d_n, 3, p * d_p, log = TRUE)),
    "binomial_lpmf(d_n | d_n, p)" = 4 * log(p), "binomial_logit_lpmf(0 | 0, x)" = 0,
    "bernoulli_lpmf({0, 1} | inv_logit(x))" = dlogis(x, log = TRUE),
    "bernoulli_logit_lpmf({0, 1} | 2000 * x)" = -2000 * x,
    "bernoulli_lpmf(0 | Phi(z))" = pnorm(-z, log.p = TRUE), "poisson_lpmf(2 | exp(x))" = dpois(2, exp(x), log = TRUE),
    "neg_binomial_2_lpmf(d_n | z, 1e12 * x)" = sum(dpois(d_n, z, log = TRUE)),
    "neg_binomial_2_lpmf(d_n | z, 1e-8 * x)" = sum(dnbinom(d_n, 1e-8 * x, mu = z, log = TRUE)),
    "student_t_lpdf(z | 1e12 * x, 0, 1)" = dnorm(z, log = TRUE), "student_t_lcdf(zero | z, 0, 1)" = log(pt(zero, z)),
    "student_t_lcdf(-z | 1e7 * x, 0, 1)" = pt(-z, 1e7 * x, log.p = TRUE),
    "cauchy_lcdf(zero | 0, z)" = log(pcauchy(zero, 0, z)), "double_exponential_lcdf(zero | 0, 1)" = log(0.5) + zero,
    "skew_normal_lcdf(x | 0, 1, zero)" = log(pnorm(x) - zero * exp(-x^2 / 2) / pi),
    "poisson_lcdf(100000 | 1e5 + z)" = ppois(1e5, 1e5 + z, log.p = TRUE),
    "binomial_lccdf(30100 | 100000, p)" = pbinom(30100, 1e5, p, FALSE, TRUE),
    "von_mises_lpdf(0.1 | 0, 2000 * z)" = laws$von_mises$density(0.1, 0, 2000 * z),
    "von_mises_lpdf(x | z, 0)" = -log(2 * pi), "normal_lpdf(d_x[1:0] | x, z)" = 0
  )
  expect_stan_table(
    pool, "real", is_smooth = FALSE,
    "poisson_lpmf(0 | zero)" = 0, "poisson_lpmf(1 | zero)" = -Inf, "poisson_lcdf(1 | zero)" = 0,
    "bernoulli_lpmf(0 | zero) + bernoulli_lpmf(1 | one)" = 0, "bernoulli_lpmf(1 | zero)" = -Inf,
    "binomial_lpmf(0 | 3, zero) + binomial_lpmf(3 | 3, one)" = 0, "binomial_lcdf(1 | 3, zero)" = 0,
    "binomial_lcdf(1 | 3, one)" = -Inf, "gamma_lpdf(0 | one, z)" = log(z), "beta_lpdf(zero | 1, z)" = log(z),
    "bernoulli_logit_lpmf(1 | 1 / zero)" = 0, "poisson_log_lpmf(0 | log(zero))" = 0,
    "lognormal_lpdf(zero | 0, 1)" = -Inf
  )
})

spd <- function(n, more) tcrossprod(stan_numbers(n, n + more)) / n + diag(n)

wishart_density <- function(w, n, s) {
  k <- nrow(w)
  (n - k - 1) / 2 * log(det(w)) - sum(diag(solve(s, w))) / 2 - n * k / 2 * log(2) - n / 2 * log(det(s)) -
    k * (k - 1) / 4 * log(pi) - sum(lgamma((n + 1 - 1:k) / 2))
}

inverse_wishart_density <- function(w, n, s) wishart_density(solve(w), n, solve(s)) - (nrow(w) + 1) * log(det(w))

# A Wishart's correlations have the LKJ law, which gives its constant.
lkj_constant <- function(k, shape) {
  n <- 2 * shape + k - 1
  k * lgamma(n / 2) - k * (k - 1) / 4 * log(pi) - sum(lgamma((n + 1 - 1:k) / 2))
}

rating <- function(y, x, cuts, below = plogis) sum(log(below(c(cuts, Inf)[y] - x) - below(c(-Inf, cuts)[y] - x)))

for (n in c(3, 9)) {
  test_that(paste("densities of vectors and matrices have every constant at size", n), {
    skip_if_not_installed("mvtnorm")
    pool <- list(
      y = stan_numbers(n), m = cos(1:n), S = spd(n, 1), W = spd(n, 2), L = t(chol(spd(n, 1))), K = t(chol(spd(n, 2))),
      Y = stan_typed("vectors", stan_numbers(4, n)), M = stan_typed("rows", cos(stan_numbers(4, n))), nu = n + 1.5,
      C = (cov2cor(spd(n, 1)) + t(cov2cor(spd(n, 1)))) / 2, J = t(chol(cov2cor(spd(n, 1)))), eta = 1.7,
      p = proportions(1:n), a = 1.5 + sin(1:n), k = rep_len(c(2L, 0L, 5L), n), picks = c(3L, 1L, 2L, 3L)
    )
    normal <- function(y, s) sum(mvtnorm::dmvnorm(y, sigma = s, log = TRUE, checkSymmetry = FALSE))
    student <- function(y, nu, s) sum(mvtnorm::dmvt(y, sigma = s, df = nu, checkSymmetry = FALSE))
    by_factor <- function(l) n * log(2) + sum(n:1 * log(diag(l)))
    expect_stan_table(
      pool, "real",
      "multi_normal_lpdf(y | m, S)" = normal(y - m, S), "multi_normal_lpdf(Y | m, S)" = normal(t(t(Y) - m), S),
      "multi_normal_lpdf(y' | M, S)" = normal(t(t(M) - y), S),
      "multi_normal_cholesky_lpdf(Y | M, L)" = normal(Y - M, tcrossprod(L)),
      "multi_normal_prec_lpdf(Y | M, S)" = normal(Y - M, solve(S)),
      "multi_student_t_lpdf(Y | nu, M, S)" = student(Y - M, nu, S),
      "multi_student_t_cholesky_lpdf(y | nu, m, L)" = student(y - m, nu, tcrossprod(L)),
      "wishart_lpdf(W | nu, S)" = wishart_density(W, nu, S),
      "inv_wishart_lpdf(W | nu, S)" = inverse_wishart_density(W, nu, S),
      "wishart_cholesky_lpdf(K | nu, L)" = wishart_density(tcrossprod(K), nu, tcrossprod(L)) + by_factor(K),
      "inv_wishart_cholesky_lpdf(K | nu, L)" = inverse_wishart_density(tcrossprod(K), nu, tcrossprod(L)) + by_factor(K),
      "lkj_corr_lpdf(C | eta)" = lkj_constant(n, eta) + (eta - 1) * log(det(C)),
      "lkj_corr_lpdf(C | 1)" = lkj_constant(n, 1),
      "lkj_corr_cholesky_lpdf(J | eta)" = lkj_constant(n, eta) + sum(((n - 1:n + 2 * eta - 2) * log(diag(J)))[-1]),
      "dirichlet_lpdf(p | a)" = lgamma(sum(a)) + sum((a - 1) * log(p) - lgamma(a)),
      "categorical_lpmf(picks | p)" = sum(log(p[picks])), "categorical_lpmf(2 | softmax(y))" = y[2] - log_sum(y),
      "categorical_logit_lpmf(picks | y)" = sum(y[picks] - log_sum(y)),
      "multinomial_lpmf(k | p)" = dmultinom(k, prob = p, log = TRUE),
      "multinomial_logit_lpmf(k | y)" = dmultinom(k, prob = exp(y), log = TRUE),
      "dirichlet_multinomial_lpmf(k | a)" = log(sum(k)) + lbeta(sum(a), sum(k)) - sum((log(k) + lbeta(a, k))[k > 0])
    )
  })
}

test_that("ratings and shares hold in every category, at zeros and far out, and are checked", {
  pool <- list(
    y = c(1L, 4L, 2L, 3L), x = c(0.3, -1.2, 2.1, 0.8), cuts = c(-0.9, 0.4, 1.6), t = 0.7, p = c(0.2, 0.5, 0.3),
    each = stan_typed("vectors", outer(1:4, c(-0.5, 0.1, 0.4))), S = spd(2, 1)
  )
  expect_stan_table(
    pool, "real",
    "ordered_logistic_lpmf(y | x, cuts)" = rating(y, x, cuts),
    "ordered_logistic_lpmf(2 | t, cuts)" = rating(2, t, cuts),
    "ordered_probit_lpmf(y | x, cuts)" = rating(y, x, cuts, pnorm),
    "ordered_logistic_lpmf(y | x, each)" = sum(vapply(1:4, function(i) rating(y[i], x[i], each[i, ]), 0)),
    "ordered_logistic_lpmf(2 | 2000 * t, cuts)" = log(diff(exp(cuts[1:2]))) - 2000 * t,
    "ordered_probit_lpmf(2 | 100 * t, cuts)" = pnorm(cuts[2] - 100 * t, log.p = TRUE),
    "ordered_probit_lpmf(2 | -100 * t, cuts)" = pnorm(-cuts[1] - 100 * t, log.p = TRUE),
    "multinomial_lpmf({0, 2, 1} | [0, t, 1 - t]')" = dbinom(2, 3, t, log = TRUE),
    "categorical_lpmf(1 | [0, t, 1 - t]')" = -Inf, "dirichlet_lpdf([0, 1]' | [1, t]')" = log(t),
    "categorical_logit_lpmf(1 | 1000 * x)" = 1000 * (x[1] - x[3]),
    "dirichlet_lpdf({p, reverse(p)} | [2, 1, 1]')" = log(36 * p[1] * p[3])
  )
  wrong <- list(
    "categorical_lpmf(1 | [t, 0.3]')" = 0.6, "multinomial_lpmf({1, 0} | [t, 1 - t]')" = 1.2,
    "dirichlet_lpdf([0.5, 0.5]' | [t, 1]')" = bad, "ordered_logistic_lpmf(1 | 0, [t, 1]')" = c(1, 2),
    "ordered_probit_lpmf(1 | 0, [t, 1]')" = 2, "multi_normal_lpdf([0, 0]' | [1, 1]', [[1, t], [t, 1]])" = 1.2,
    "multi_normal_lpdf([0, 0]' | [1, 1]', [[1, t], [0.7, 1]])" = 0.2, "wishart_lpdf(S | t + 1, S)" = c(-0.5, 0),
    "multi_normal_prec_lpdf([0, 0]' | [1, 1]', [[1, t], [t, 1]])" = 1.2, "lkj_corr_lpdf([[1, 0], [0, 1]] | t)" = bad,
    "multi_student_t_lpdf([0, 0]' | t, [1, 1]', S)" = bad, "lkj_corr_lpdf([[t + 0.3, 0], [0, 1]] | 2)" = 2
  )
  for (k in seq_along(wrong)) expect_ruled_out(names(wrong)[k], pool[c("t", "S")], "t", wrong[[k]])
})

for (size in list(c(3, 2), c(11, 9))) {
  test_that(paste("a GLM is its response's density at the linear predictor, at", size[1], "by", size[2]), {
    n <- size[1]
    pool <- list(
      X = stan_numbers(size), d_X = round(stan_numbers(size)) * (1:n > 1), a = 0.3, as = cos(1:n), s = 1.4,
      b = stan_numbers(size[2]) / 2, y = stan_numbers(n), k = rep_len(c(0L, 3L, 1L), n), yes = rep_len(0:1, n),
      picks = rep_len(c(3L, 1L, 4L, 2L), n), cuts = c(-0.9, 0.4, 1.6), B = stan_numbers(size[2], 4), a4 = sin(1:4)
    )
    picked <- function(logits, picks) sum(log(proportions(exp(logits), 1)[cbind(seq_along(picks), picks)]))
    expect_stan_table(
      pool, "real",
      "normal_id_glm_lpdf(y | X, a, b, s)" = sum(dnorm(y, a + X %*% b, s, log = TRUE)),
      "normal_id_glm_lpdf(y | d_X, as, b, exp(as))" = sum(dnorm(y, as + d_X %*% b, exp(as), log = TRUE)),
      "normal_id_glm_lpdf(y | d_X[2], a, b, s)" = sum(dnorm(y, a + sum(d_X[2, ] * b), s, log = TRUE)),
      "bernoulli_logit_glm_lpmf(yes | d_X, a, b)" = sum(dbinom(yes, 1, plogis(a + d_X %*% b), log = TRUE)),
      "bernoulli_logit_glm_lpmf(1 | X, as, b)" = sum(plogis(as + X %*% b, log.p = TRUE)),
      "binomial_logit_glm_lpmf(k | 3, d_X, a, b)" = sum(dbinom(k, 3, plogis(a + d_X %*% b), log = TRUE)),
      "poisson_log_glm_lpmf(k | d_X, as, b)" = sum(dpois(k, exp(as + d_X %*% b), log = TRUE)),
      "neg_binomial_2_log_glm_lpmf(k | d_X, a, b, s)" = sum(dnbinom(k, s, mu = exp(a + d_X %*% b), log = TRUE)),
      "ordered_logistic_glm_lpmf(picks | d_X, b, cuts)" = rating(picks, d_X %*% b, cuts),
      "categorical_logit_glm_lpmf(picks | X, a4, B)" = picked(t(t(X %*% B) + a4), picks),
      "categorical_logit_glm_lpmf(picks | d_X[2], a4, B)" = picked(t(t(d_X[rep(2, n), ] %*% B) + a4), picks)
    )
  })
}

# By Dvoretzky, Kiefer and Wolfowitz, a true law passes in all but one of 100,000 samples.
expect_drawn_from <- function(draws, below, label) {
  at <- quantile(draws, 1:39 / 40, type = 1, names = FALSE)
  expect_lt(max(abs(ecdf(draws)(at) - below(at))), sqrt(log(2e5) / 2 / length(draws)), label = label)
}

test_that("draws of one number follow their law", {
  drawn <- laws[names(laws) != "wiener"]
  given <- vapply(drawn, function(own) toString(own$given), "")
  types <- ifelse(vapply(drawn, function(own) is.integer(own$y), TRUE), "int", "real")
  draws <- stan_draws(sprintf("%s x%d = %s_rng(%s);", types, seq_along(drawn), names(drawn), given), count = 10000)
  for (k in seq_along(drawn)) {
    own <- drawn[[k]]
    height <- function(y) exp(with_law(own$density, c(list(y), own$given)))
    expect_drawn_from(draws[, k], label = names(drawn)[k], function(at) {
      if (!is.null(own$tail)) {
        return(exp(with_law(own$tail, c(list(at), own$given), upper = FALSE)))
      }
      vapply(at, function(y) if (types[k] == "int") sum(height(0:y)) else integrate(height, 0.3 - pi, y)$value, 0)
    })
  }
})

test_that("draws of vectors and matrices have their laws' margins", {
  s <- rbind(c(2, 0.9, -0.5), c(0.9, 1, 0.2), c(-0.5, 0.2, 1.5))
  values <- list(S = s, L = t(chol(s)), m = c(1, -2, 0.5), p = c(0.2, 0.5, 0.3), w = c(1, -2, 0.7), c = c(-0.9, 0.4))
  spread <- sum(values$w * s %*% values$w)
  narrow <- sum(values$w * solve(s, values$w))
  on <- function(below, ...) lapply(stats::setNames(nm = c(...)), function(code) below)
  cases <- c(
    on(function(x) pnorm(x, 0, sqrt(spread)), "w' * (multi_normal_rng(m, S) - m)",
       "w' * (multi_normal_cholesky_rng({w, m}, L)[2] - m)"),
    on(function(x) pnorm(x, 0, sqrt(narrow)), "w' * (multi_normal_prec_rng(m, S) - m)"),
    on(function(x) pt(x / sqrt(spread), 3), "w' * (multi_student_t_rng(3, m, S) - m)",
       "w' * (multi_student_t_cholesky_rng(3, m, L) - m)"),
    on(function(x) pchisq(x / spread, 4.5), "quad_form(wishart_rng(4.5, S), w)",
       "dot_self(w' * wishart_cholesky_rng(4.5, L))"),
    on(function(x) 1 - pchisq(spread / x, 2.5), "quad_form(inv_wishart_rng(4.5, S), w)",
       "dot_self(w' * inv_wishart_cholesky_rng(4.5, L))"),
    on(function(x) pbeta((x + 1) / 2, 2.7, 2.7), "lkj_corr_rng(4, 1.7)[1, 2]", "lkj_corr_rng(4, 1.7)[4, 3]",
       "lkj_corr_cholesky_rng(4, 1.7)[4, 1]"),
    on(function(x) pbeta(x, 0.6, 2.4), "dirichlet_rng(3 * p)[1]"),
    on(function(x) cumsum(values$p)[x], "categorical_rng(p)", "categorical_logit_rng(log(p) + 2)"),
    on(function(x) plogis(c(values$c, Inf)[x] - 0.3), "ordered_logistic_rng(0.3, c)"),
    on(function(x) pnorm(c(values$c, Inf)[x] - 0.3), "ordered_probit_rng(0.3, c)"),
    on(function(x) pbinom(x, 9, 0.5), "multinomial_rng(p, 9)[2]", "multinomial_logit_rng(log(p), 9)[2]"),
    on(function(x) (x + 1) / 10, "dirichlet_multinomial_rng(2 * p, 9)[2]"),
    on(function(x) pnorm(x, -2, 0.5), "normal_rng(m, p)[2]"),
    on(function(x) ppois(x, 3000), "poisson_rng(1e4 * p)[3]"),
    on(function(x) pbinom(x, 1, plogis(0.3 + sum(s[2, ] * values$w))),
       "bernoulli_logit_glm_rng(S, p[{3, 3, 3}], w)[2]"),
    on(function(x) pgamma(x, 0.05), "gamma_rng(0.05, 1)"), on(function(x) pbeta(x, 0.2, 0.4), "beta_rng(0.2, 0.4)")
  )
  draws <- stan_draws(sprintf("real x%d = %s;", seq_along(cases), names(cases)), values, 10000)
  for (k in seq_along(cases)) expect_drawn_from(draws[, k], cases[[k]], names(cases)[k])
})
