noisy_table <- function() {
  withr::local_seed(1)
  truth <- rnorm(12, 1, 0.8)
  d <- data.frame(g = 1:12, s = runif(12, 0.3, 0.7), w = rnorm(12), z = runif(12, 0.5, 1.5))
  transform(d, x = truth + rnorm(12, 0, s), y = 0.8 * truth + rnorm(12, sd = 0.7))
}

noisy_priors <- function() c(tight_priors("sdme"), prior(normal(1, 0.5), class = meanme))

test_that("a noisy predictor has the posterior of the joint normal, for rows and for groups", {
  each <- noisy_table()
  for (d in list(each, transform(each[c(1:6, 1:6), ], y = each$y, z = each$z))) {
    own <- !duplicated(d$g)
    same <- outer(d$g, d$g, `==`)
    draw <- function() c(tight_scales("sdme_mex"), meanme_mex = rnorm(1, 1, 0.5), .b = rnorm(1), .bz = rnorm(1))
    # The responses, then the measurements.
    truth <- dense_posterior(c(d$y, d$x[own]), draw, function(p) {
      loadings <- c(p[[4L]] + p[[5L]] * d$z, rep(1, sum(own)))
      rows <- c(seq_len(nrow(d)), which(own))
      is_response <- seq_along(rows) <= nrow(d)
      list(
        mean = p[[3L]] * loadings,
        signal = p[[2L]]^2 * tcrossprod(loadings) * same[rows, rows] + tcrossprod(is_response),
        noise = diag(c(rep(p[[1L]]^2, nrow(d)), d$s[own]^2))
      )
    }, 30000)
    truth[c("mean", "sd")] <- lapply(truth[c("mean", "sd")], head, nrow(d))
    formula <- if (all(own)) {
      y ~ 0 + Intercept + me(x, s) + me(x, s):z
    } else {
      y ~ 0 + Intercept + me(x, s, g) + me(x, s, g):z
    }
    expect_dense_posterior(fit(formula, d, prior = noisy_priors()), truth)
  }
})

test_that("with no error to speak of, it is the plain predictor, in any family and parameter", {
  d <- transform(curve_table(200), s = 1e-4, count = round(exp(y)))
  cases <- list(
    list(count ~ P + f + (1 | g), negbinomial()), list(list(y ~ z, sigma ~ P), gaussian()), list(o ~ P, cumulative())
  )
  for (case in cases) {
    slope <- function(term, name) {
      formulas <- lapply(
        c(case[[1L]]), function(formula) as.formula(do.call(substitute, list(formula, list(P = term))))
      )
      draws <- as.matrix(suppressWarnings(fit(formulas, d, case[[2L]], prior(normal(0, 2)))), name, TRUE)
      c(mean(draws), sd(draws))
    }
    plain <- slope(quote(x), "^b_.*x$")
    expect_within(slope(quote(me(x, s)), "^bsp_"), plain, 0.15 * plain[2L])
  }
})

test_that("noisy predictors have brms's names and priors, and are correlated unless told otherwise", {
  d <- noisy_table()
  formula <- y ~ me(x, s) * z + me(w, s)
  fitted <- quick_fit(formula, d)
  expect_true(all(c("bsp_mexs:z", "meanme_mew", "sdme_mex", "corme__mex__mew", "Xme_mex[12]") %in% variables(fitted)))
  p <- as.matrix(fitted)[3L, ]
  wanted <- p[["b_Intercept"]] + p[["b_z"]] * d$z + p[["bsp_mews"]] * p[sprintf("Xme_mew[%d]", 1:12)] +
    (p[["bsp_mexs"]] + p[["bsp_mexs:z"]] * d$z) * p[sprintf("Xme_mex[%d]", 1:12)]
  expect_equal(posterior_epred(fitted)[3L, ], wanted, ignore_attr = TRUE)
  skip_if_not_installed("brms")
  # brms looks for me() on the search path.
  withr::local_environment(list2env(list(me = brms::me)))
  rows <- function(table) sort(do.call(paste, table[c("prior", "class", "coef")]))
  expect_identical(rows(default_priors(formula, d)), rows(brms::get_prior(formula, d)))
  expect_false(any(grepl("corme", variables(quick_fit(brms::bf(formula) + brms::set_mecor(FALSE), d)))))
})

test_that("new rows get the measurement plus its error, and the prior has its hierarchy", {
  d <- noisy_table()
  fitted <- fit(y ~ 0 + me(x, s), d, prior = noisy_priors())
  expect_quantiles(
    posterior_epred(fitted, data.frame(x = 2, s = 0.5)) / as.matrix(fitted, "bsp_mexs"), function(p) qnorm(p, 2, 0.5)
  )
  drawn <- as.data.frame(update(fitted, sample_prior = "only"))
  expect_quantiles((drawn$`Xme_mex[2]` - drawn$meanme_mex) / drawn$sdme_mex, qnorm)
  withr::local_pdf(NULL)
  expect_named(plot(conditional_effects(fitted)), "x")
  expect_true(is.finite(suppressWarnings(kfold(fitted, K = 2))$estimates[1L]))
})

test_that("measurements that cannot be are refused by name", {
  d <- noisy_table()
  expect_refusal(fit(y ~ me(x), d), "its SD", "formula")
  expect_refusal(fit(y ~ me(x, w), d), "`w` must hold positive SDs", "data")
  expect_refusal(fit(y ~ me(x, s, gr = g), transform(d, g = 1:3)), "share one measurement", "data")
  expect_refusal(fit(y ~ me(x, s) + me(x, z), d), "differ", "formula")
  expect_refusal(fit(y ~ me(x, s):mo(g), d), "mo() with me()", "unsupported")
  expect_refusal(fit(y ~ me(x, s, gr = g), d[c(1, 2, 1, 2, 1), ]), "`sdme_mex`", "improper")
  expect_refusal(fit(y ~ me(x, s), in_chunks(d, 1:2)), "needs each row", "unsupported")
})

test_that("the start does not fall to a sigma of zero when the errors are as wide as the true values", {
  case <- noisy_case()
  d <- withr::with_seed(100747, case$simulate()$data)
  withr::local_seed(1)
  count <- 2e5
  p <- list(
    b_Intercept = rnorm(count, 0, 0.5), sigma = rgamma(count, 4, 6), bsp_mexs = rnorm(count),
    meanme_mex = rnorm(count), sdme_mex = rgamma(count, 4, 4)
  )
  # Each row's x, and its y given that, are normal.
  share <- p$sdme_mex^2 / (p$sdme_mex^2 + 0.16)
  of_row <- function(x, y) {
    mean <- p$b_Intercept + p$bsp_mexs * (p$meanme_mex + share * (x - p$meanme_mex))
    dnorm(x, p$meanme_mex, sqrt(p$sdme_mex^2 + 0.16), TRUE) +
      dnorm(y, mean, sqrt(p$sigma^2 + p$bsp_mexs^2 * share * 0.16), TRUE)
  }
  weights <- proportions(exp(Reduce(`+`, Map(of_row, d$x, d$y))))
  expect_gt(1 / sum(weights^2), 50)
  fitted <- suppressWarnings(do.call(fit, c(case$arguments, list(data = d))))
  draws <- as.matrix(fitted, variable = names(p))
  expect_within(colMeans(draws), vapply(p, weighted.mean, 0, weights), 0.4 * apply(draws, 2L, sd))
})

test_that("errors wider than the true values' spread leave the chains mixing", {
  withr::local_seed(2)
  d <- transform(data.frame(t = rnorm(200), s = 1.5), x = t + rnorm(200, 0, 1.5), y = t + rnorm(200))
  expect_no_warning(wide <- fit(y ~ me(x, s), d))
  expect_within(median(as.matrix(wide, variable = "bsp_mexs")), cov(d$x, d$y) / (var(d$x) - 1.5^2), 0.3)
})

test_that("censored, hurdle and autocorrelated responses keep their spread beside a noisy predictor", {
  withr::local_seed(3)
  d <- data.frame(t = rnorm(300), s = 0.6, g = gl(30, 10), is_zero = runif(300) < 0.3)
  d <- transform(d, x = t + rnorm(300, 0, 0.6), y = t + rnorm(300), shared = rnorm(30)[g])
  # With the true values integrated out the response is linear in the measurement, with a flatter slope.
  reliability <- 1 - 0.6^2 / var(d$x)
  expect_slope <- function(formula, flatter, family = gaussian()) {
    expect_no_warning(fitted <- fit(formula, d, family))
    expect_within(median(as.matrix(fitted, variable = "bsp_mexs")), flatter / reliability, 0.03)
  }
  tobit <- function(p) {
    z <- (pmin(d$y, 1) - p[1L] - p[2L] * d$x) / exp(p[3L])
    -sum(ifelse(d$y > 1, pnorm(-z, log.p = TRUE), dnorm(z, log = TRUE) - p[3L]))
  }
  expect_slope(pmin(y, 1) | cens(y > 1) ~ me(x, s), optim(c(0, 1, 0), tobit, method = "BFGS")$par[2L])
  expect_slope(I(exp(y) * !is_zero) ~ me(x, s), coef(lm(y ~ x, d[!d$is_zero, ]))[[2L]], hurdle_lognormal())
  symmetric <- nlme::gls(I(y + shared) ~ x, d, nlme::corCompSymm(form = ~ 1 | g))
  expect_slope(I(y + shared) ~ me(x, s) + cosy(gr = g), coef(symmetric)[[2L]])
})
