# The posterior of a normal response by importance sampling, with code that shares nothing with the package.
# `draw()` gives named parameters from their priors, and `moments(p)` the `mean` and the `signal` covariance of the
# rows given those, and either a `noise` covariance or, in `p`, a sigma. Rows beyond the response are new ones.
dense_posterior <- function(y, draw, moments, count = 12000) {
  withr::local_seed(1)
  seen <- seq_along(y)
  one <- function() {
    p <- draw()
    own <- moments(p)
    mean <- rep_len(own[["mean"]] %||% 0, nrow(own$signal))
    root <- chol(own$signal[seen, seen] + own[["noise"]] %||% diag(p[["sigma"]]^2, length(y)))
    z <- backsolve(root, y - mean[seen], transpose = TRUE)
    gain <- backsolve(root, own$signal[seen, ], transpose = TRUE)
    fitted <- mean + c(crossprod(gain, z))
    c(-sum(z^2) / 2 - sum(log(diag(root))), p, fitted, unname(fitted^2 + diag(own$signal) - colSums(gain^2)))
  }
  all <- replicate(count, one())
  weights <- proportions(exp(all[1L, ] - max(all[1L, ])))
  parameters <- nzchar(rownames(all))
  rows <- matrix(all[!parameters, ][-1L, ] %*% weights, ncol = 2L)
  list(
    parameters = all[parameters, , drop = FALSE], weights = weights, effective = 1 / sum(weights^2), mean = rows[, 1L],
    sd = sqrt(pmax(rows[, 2L] - rows[, 1L]^2, 0))
  )
}

# The fit has that posterior, for each parameter that it names and for the mean of each row.
expect_dense_posterior <- function(fit, truth, newdata = NULL, ...) {
  expect_gt(truth$effective, 300)
  error <- 4.5 * sqrt(1 / truth$effective + 1 / 1200)
  for (name in grep("^[^.]", rownames(truth$parameters), value = TRUE)) {
    p <- c(0.1, 0.5, 0.9)
    cuts <- quantile(as.matrix(fit, variable = name), p)
    found <- vapply(cuts, function(cut) sum(truth$weights[truth$parameters[name, ] <= cut]), 0)
    expect_within(found, p, error * sqrt(p * (1 - p)))
  }
  rows <- fitted(fit, newdata, ...)
  expect_within(rows[, 1L], truth$mean, error * truth$sd + 1e-9)
  expect_within(rows[, 2L], truth$sd, error * truth$sd + 1e-9)
}

curve_table <- function(n = 30, seed = 1) {
  withr::local_seed(seed)
  d <- data.frame(
    x = runif(n), z = runif(n, 1, 3), f = rep_len(c("p", "q"), n), g = rep_len(1:6, n), h = sample(3:8, n, TRUE),
    k = sample(c(1, 2, 3, 5), n, TRUE), w = runif(n)
  )
  d$o <- factor(d$k, labels = c("none", "low", "mid", "high"), ordered = TRUE)
  d$y <- 0.6 * sin(5 * d$x) + 0.2 * (d$g - 3.5) + rnorm(n, sd = 0.8)
  d
}

# The priors that dense_posterior()'s callers draw from: normal(0, 1), and gamma(6, 7) for these classes.
tight_priors <- function(...) c(set_prior("normal(0, 1)"), set_prior("gamma(6, 7)", c("sigma", ...)))

tight_scales <- function(...) stats::setNames(rgamma(1L + ...length(), 6, 7), c("sigma", ...))

stan_data <- function(formula, data, ...) {
  skip_if_not_installed("brms")
  suppressMessages(suppressWarnings(brms::make_standata(formula, data, ...)))
}

# The columns of a fit's `mu` whose coefficients have names that start so, for some rows.
columns_of <- function(fit, start, newdata = NULL) {
  design <- fit$blueprint$designs$mu
  own <- startsWith(fit$parameters$name[coefficient_positions(fit$parameters)], start)
  frame <- prediction_frame(fit, newdata, term_keys(design$columns))$frame
  design_matrix(design$columns[own], fit$blueprint$variables, frame)
}

# Every verb runs, and the fit predicts the same after it is saved or updated.
expect_every_verb <- function(fit, data) {
  withr::local_pdf(NULL)
  expect_output(print(fit), "Population-Level")
  expect_identical(dim(suppressWarnings(loo(fit))$pointwise)[1L], nrow(data))
  expect_s3_class(suppressWarnings(plot(conditional_effects(fit, resolution = 5), plot = FALSE))[[1L]], "ggplot")
  expect_true(all(is.finite(tidy(fit)$estimate)))
  expect_identical(colnames(as.matrix(fit)), posterior::variables(posterior::as_draws_df(fit)))
  expect_s3_class(prior_summary(fit), "brmsprior")
  expect_equal(fitted(unserialize(serialize(fit, NULL)), data), fitted(fit))
  expect_equal(fitted(suppressWarnings(suppressMessages(update(fit, seed = 1)))), fitted(fit))
}
