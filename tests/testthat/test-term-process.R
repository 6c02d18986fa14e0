correlations <- list(
  exp_quad = function(r) exp(-r^2 / 2),
  matern52 = function(r) (1 + sqrt(5) * r + 5 * r^2 / 3) * exp(-sqrt(5) * r),
  matern32 = function(r) (1 + sqrt(3) * r) * exp(-sqrt(3) * r),
  exponential = function(r) exp(-r)
)

process_priors <- function(...) c(tight_priors("sdgp"), set_prior("gamma(6, 20)", "lscale", coef = c(...)))

test_that("an exact process has the posterior of its dense covariance, at new points too", {
  d <- transform(curve_table(), x = round(x, 1) * 3)
  new <- rbind(d, transform(d[1:4, ], x = c(0.45, 0.45, 2, 3.6)))
  distances <- abs(outer(new$x, new$x, `-`)) / diff(range(d$x))
  for (kernel in names(correlations)) {
    truth <- dense_posterior(
      d$y, function() c(tight_scales("sdgp_gpx"), lscale_gpx = rgamma(1, 6, 20)),
      function(p) list(signal = 1 + p[[2L]]^2 * correlations[[kernel]](distances / p[[3L]])), 6000
    )
    fitted <- fit(y ~ 0 + Intercept + gp(x, cov = kernel), d, prior = process_priors("gpx"))
    expect_dense_posterior(fitted, truth, new)
  }
})

test_that("new points are drawn jointly", {
  fitted <- fit(y ~ 0 + Intercept + gp(x), curve_table(), prior = process_priors("gpx"))
  far <- posterior_epred(fitted, data.frame(x = c(9, 9.2, 30))) - c(as.matrix(fitted, "b_Intercept"))
  own <- as.data.frame(fitted)
  gap <- 0.2 / diff(range(curve_table()$x)) / own$lscale_gpx
  expect_quantiles(far[, 3L] / own$sdgp_gpx, qnorm)
  expect_quantiles((far[, 1L] - far[, 2L]) / own$sdgp_gpx / sqrt(2 - 2 * correlations$exp_quad(gap)), qnorm)
})

test_that("a process of two covariates has a length scale for each, and one for each level of `by`", {
  d <- curve_table()
  new <- rbind(d, transform(d[1:2, ], x = 0.5))
  gaps <- function(x) abs(outer(x, x, `-`))
  truth <- dense_posterior(
    d$y, function() c(tight_scales("sdgp_gpxw"), lscale_gpxwx = rgamma(1, 6, 20), lscale_gpxww = rgamma(1, 6, 20)),
    function(p) list(signal = 1 + p[[2L]]^2 * exp(-(gaps(new$x) / p[[3L]])^2 / 2 - (gaps(new$w) / p[[4L]])^2 / 2))
  )
  formula <- y ~ 0 + Intercept + gp(x, w, iso = FALSE, scale = FALSE)
  expect_dense_posterior(fit(formula, d, prior = process_priors("gpxwx", "gpxww")), truth, new)
  truth <- dense_posterior(
    d$y,
    function() {
      c(tight_scales("sdgp_gpxfp", "sdgp_gpxfq"), lscale_gpxfp = rgamma(1, 6, 20), lscale_gpxfq = rgamma(1, 6, 20))
    },
    function(p) {
      own <- function(level, sd, length) {
        tcrossprod(new$f == level) * sd^2 * correlations$exp_quad(gaps(new$x) / diff(range(d$x[d$f == level])) / length)
      }
      list(signal = 1 + own("p", p[[2L]], p[[4L]]) + own("q", p[[3L]], p[[5L]]))
    }
  )
  expect_dense_posterior(
    fit(y ~ 0 + Intercept + gp(x, by = f), d, prior = process_priors("gpxfp", "gpxfq")), truth, new
  )
})

test_that("with enough basis functions, the approximate process has the exact one's covariance", {
  d <- curve_table(12)
  priors <- c(set_prior("constant(1.5)", c("sigma", "sdgp")), set_prior("constant(0.6)", "lscale", coef = "gpxz"))
  for (kernel in names(correlations)[1:3]) {
    drawn <- fit(
      y ~ 0 + gp(x, z, k = 36, c = 1.4, cov = kernel, scale = FALSE), d,
      prior = priors, sample_prior = "only", chains = 1
    )
    sds <- drawn$draws[1L, coefficient_positions(drawn$parameters)] / as.matrix(drawn, "zgp_gpxz")[1L, ]
    found <- tcrossprod(columns_of(drawn, "weight") * rep(sds, each = 12))
    expect_within(found, 1.5^2 * correlations[[kernel]](as.matrix(dist(d[c("x", "z")])) / 0.6), 0.03)
  }
})

test_that("processes have brms's points, basis functions and default priors", {
  d <- transform(curve_table(40), x = round(x, 1))
  formulas <- c(y ~ gp(x), y ~ gp(z, w), y ~ gp(z, w, iso = FALSE), y ~ gp(z, by = f), y ~ gp(z, by = f, cmc = FALSE))
  for (formula in formulas) {
    theirs <- stan_data(formula, d)
    points <- lapply(core_terms(quick_fit(formula, d)), function(term) t(term$kind$process$points))
    expect_equal(as.double(unlist(points)), as.double(unlist(theirs[startsWith(names(theirs), "Xgp_1")])))
    tables <- lapply(list(default_priors(formula, d), brms::get_prior(formula, d)), function(table) {
      table <- as.data.frame(table)[table$class == "lscale" & nzchar(table$coef), ]
      setNames(lapply(table$prior, function(text) unlist(as.list(str2lang(text))[-1L])), table$coef)[order(table$coef)]
    })
    expect_equal(tables[[1L]], tables[[2L]], tolerance = 1e-5)
  }
  for (formula in c(y ~ gp(x, k = 5, c = 1.25), y ~ gp(z, w, k = 3, c = c(1.5, 2)))) {
    theirs <- stan_data(formula, d)
    expect_equal(c(columns_of(quick_fit(formula, d), "weight")), c(theirs$Xgp_1[theirs$Jgp_1, ]))
  }
})

test_that("every verb takes a process, and what it cannot be is refused", {
  d <- transform(curve_table(), count = round(exp(y)))
  expect_every_verb(quick_fit(count ~ gp(x), d, poisson()), d)
  approximate <- quick_fit(bf(y ~ gp(x, by = z, k = 6), sigma ~ gp(w, k = 3)), d)
  expect_every_verb(approximate, d)
  expect_warning(fitted(approximate, transform(d, x = 4)), "beyond the range", class = "suffbayes_range_warning")
  expect_warning(
    fit(y ~ gp(x, k = 5), d, prior = prior(normal(0, 1), class = lscale)), "`gpx`", class = "suffbayes_prior_warning"
  )
  expect_refusal(fit(y ~ gp(f), d), "`f` must be one column of numbers")
  expect_refusal(fit(y ~ gp(x, kernel = 2), d), "no argument `kernel`")
  expect_refusal(fit(y ~ gp(x, cov = "periodic"), d), "`cov`")
  expect_refusal(fit(y ~ gp(x), transform(d, x = 1)), "two distinct points")
  expect_refusal(fit(y ~ gp(x), curve_table(1200)), "gp(x, k = 20)", "limit")
})

test_that("a process in another parameter's formula takes brms's priors, and its box must hold the data", {
  d <- curve_table(30)
  formula <- bf(y ~ x, sigma ~ gp(x, k = 6, c = 1.5))
  fixed <- quick_fit(formula, d, prior = prior(constant(0.3), class = lscale, coef = gpx, dpar = sigma))
  expect_equal(unique(c(as.matrix(fixed, "lscale_sigma_gpx"))), 0.3)
  expect_refusal(quick_fit(y ~ gp(x, k = 10, c = 0.3), d), "does not hold the data")
  expect_refusal(quick_fit(y ~ gp(x, z, k = 100), d), "Lower `k`")
})

test_that("a summary of many new points is that of their joint draws", {
  rough <- fit(y ~ gp(x, z, cov = "matern32"), curve_table(12), chains = 2)
  grid <- expand.grid(x = seq(0, 1, length.out = 16), z = seq(0, 1, length.out = 16))
  some <- seq(1L, 256L, 15L)
  joint <- posterior_epred(rough, grid[some, ])
  spreads <- apply(joint, 2L, sd)
  expect_within(fitted(rough, grid)[some, 1:2], cbind(colMeans(joint), spreads), 0.15 * spreads)
})
