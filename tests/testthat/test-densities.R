# Of the draws b_Intercept, b_x and b_z, or of those with another prefix.
predictor_of <- function(p, d, prefix = "b_") c(cbind(1, d$x, d$z) %*% p[paste0(prefix, c("Intercept", "x", "z"))])

coefficient_priors <- function(...) {
  set_prior("student_t(5, 0.4, 0.8)", "Intercept", ...) + set_prior("normal(0.1, 0.6)", ...)
}

# The intercept's prior is on the predictor's mean over the rows.
coefficient_log_prior <- function(p, d, prefix = "b_") {
  log_prior("student_t(5, 0.4, 0.8)", mean(predictor_of(p, d, prefix))) +
    log_prior("normal(0.1, 0.6)", p[paste0(prefix, c("x", "z"))])
}

named_like <- function(p, pattern) p[grepl(pattern, names(p))]

group_priors <- function(correlated) {
  c(set_prior("gamma(3, 4)", "sd"), if (correlated) set_prior("lkj(2.5)", "cor"))
}

# One grouping factor's covariance of effects and its log prior.
group_covariance <- function(p, group) {
  sds <- named_like(p, paste0("^sd_", group, "__"))
  given <- named_like(p, paste0("^cor_", group, "__"))
  correlation <- if (length(given)) correlation_matrix(given) else diag(length(sds))
  list(
    matrix = correlation * tcrossprod(sds),
    log_prior = log_prior("gamma(3, 4)", sds) + log_prior("lkj(2.5)", correlation)
  )
}

test_that("each coefficient keeps its own prior among priors of every other kind", {
  d <- mixed_table(20)
  texts <- c(x = "cauchy(0, 0.5)", z = "constant(0.3)", k = "normal(0.2, 0.1)", w = "gamma(2, 3)", s = "flat()")
  priors <- set_prior(unname(texts), coef = names(texts)) + set_prior("logistic(1, 0.5)", "Intercept")
  varying <- setdiff(names(texts), "z")
  eta <- function(p) p[["b_Intercept"]] + c(as.matrix(d[varying]) %*% p[paste0("b_", varying)]) + 0.3 * d$z
  all_priors <- function(p) {
    sum(mapply(log_prior, texts[varying], p[paste0("b_", varying)])) + log_prior("logistic(1, 0.5)", mean(eta(p)))
  }
  expect_density(
    suff_model(y ~ x + z + k + w + s, d, prior = priors + set_prior("constant(0.8)", "sigma")),
    function(p) sum(dnorm(d$y, eta(p), 0.8, log = TRUE)) + all_priors(p),
    fixed = c("b_z", "sigma")
  )
  expect_density(
    suff_model(count ~ x + z + k + w + s, d, poisson(), priors),
    function(p) sum(dpois(d$count, exp(eta(p)), log = TRUE)) + all_priors(p),
    fixed = "b_z"
  )
})

test_that("every family has its posterior, with weights, an offset and group effects", {
  # Rows share cells, so that the sums are put to use.
  d <- transform(mixed_table(60), x = round(x), z = round(z), exposure = w / 4)
  binomial_rows <- function(inverse) function(eta, second) dbinom(d$yes, d$k, inverse(eta), log = TRUE)
  cases <- list(
    list(quote(y), gaussian(), "sigma", function(eta, sigma) dnorm(d$y, eta, sigma, log = TRUE)),
    list(quote(amount), lognormal(), "sigma", function(eta, sigma) dlnorm(d$amount, eta, sigma, log = TRUE)),
    list(quote(count), poisson(), NULL, function(eta, second) dpois(d$count, exp(eta), log = TRUE)),
    list(quote(count), negbinomial(), "shape", function(eta, shape) dnbinom(d$count, shape, mu = exp(eta), log = TRUE)),
    list(quote(amount), Gamma("log"), "shape", function(eta, shape) {
      dgamma(d$amount, shape, shape / exp(eta), log = TRUE)
    }),
    list(quote(b), bernoulli(), NULL, function(eta, second) dbinom(d$b, 1, plogis(eta), log = TRUE)),
    list(quote(yes | trials(k)), binomial(), NULL, binomial_rows(plogis)),
    list(quote(yes | trials(k)), binomial("probit"), NULL, binomial_rows(pnorm)),
    list(quote(yes | trials(k)), binomial("cloglog"), NULL, function(eta, second) {
      d$yes * log(-expm1(-exp(eta))) - (d$k - d$yes) * exp(eta)
    })
  )
  for (case in cases) {
    second <- case[[3]]
    label <- paste(case[[2]]$family, case[[2]]$link)
    model <- function(terms, priors = NULL) {
      priors <- c(coefficient_priors(), if (length(second)) set_prior("lognormal(0.2, 0.6)", second), priors)
      formula <- eval(bquote(.(case[[1]]) ~ x + z + offset(exposure) + .(terms)))
      suff_model(formula, d, case[[2]], priors, weights = s)
    }
    log_posterior <- function(p, effects = 0) {
      sum(d$s * case[[4]](predictor_of(p, d) + d$exposure + effects, p[second])) +
        coefficient_log_prior(p, d) + log_prior("lognormal(0.2, 0.6)", p[second])
    }
    expect_density(model(1), log_posterior, label = label)
    if (identical(second, "sigma")) next
    expect_density(model(quote((x | h) + (1 | f)), group_priors(TRUE)), label = label, function(p) {
      by_h <- outer(letters[1:4], c("Intercept", "x"), function(level, term) p[sprintf("r_h[%s,%s]", level, term)])
      own <- match(d$h, letters)
      h <- group_covariance(p, "h")
      f <- group_covariance(p, "f")
      log_posterior(p, by_h[own, 1] + by_h[own, 2] * d$x + p[sprintf("r_f[%s,Intercept]", d$f)]) +
        normal_log_density(t(by_h), h$matrix) + h$log_prior +
        normal_log_density(t(named_like(p, "^r_f")), f$matrix) + f$log_prior
    })
  }
})

test_that("every Gaussian method has its posterior, with the effects integrated out", {
  d <- transform(mixed_table(48), within = paste(h, b))
  common <- list(
    priors = set_prior("inv_gamma(3, 2)", "sigma"), variance = function(p) p[["sigma"]]^2,
    log_prior = function(p) log_prior("inv_gamma(3, 2)", p[["sigma"]])
  )
  known <- list(variance = function(p) d$s^2, log_prior = function(p) 0)
  both <- replace(common, "variance", list(function(p) p[["sigma"]]^2 + d$s^2))
  predicted <- list(
    priors = coefficient_priors(dpar = "sigma"), variance = function(p) exp(2 * predictor_of(p, d, "b_sigma_")),
    log_prior = function(p) coefficient_log_prior(p, d, "b_sigma_")
  )
  cases <- list(
    list(y ~ x + z + (1 | g), common, g = ~1),
    list(y ~ x + z + (x + z + s | h), common, h = ~ x + z + s),
    list(y ~ x + z + (x || g), common, g = ~x),
    list(y ~ x + z + (x | h) + (1 | within), common, h = ~x, within = ~1),
    list(y ~ x + z + (x | g) + (0 + z | h) + (1 | f), common, g = ~x, h = ~ 0 + z, f = ~1),
    list(y | se(s) ~ x + z, known),
    list(y | se(s) ~ x + z + (x | g), known, g = ~x),
    list(y | se(s, sigma = TRUE) ~ x + z, both),
    list(y | se(s, sigma = TRUE) ~ x + z + (1 | g) + (1 | h), both, g = ~1, h = ~1),
    list(list(y ~ x + z, sigma ~ x + z), predicted),
    list(list(y ~ x + z + (x | g), sigma ~ x + z), predicted, g = ~x)
  )
  for (case in cases) {
    noise <- case[[2]]
    groups <- case[-(1:2)]
    label <- deparse1(case[[1]])
    correlated <- grepl("\\(x[^|]*\\| ", label)
    priors <- c(coefficient_priors(), noise$priors, if (length(groups)) group_priors(correlated))
    expect_density(suff_model(case[[1]], d, prior = priors), label = label, function(p) {
      covariance <- diag(noise$variance(p), nrow(d))
      total <- coefficient_log_prior(p, d) + noise$log_prior(p)
      for (group in names(groups)) {
        z <- model.matrix(groups[[group]], d)
        effects <- group_covariance(p, group)
        covariance <- covariance + outer(d[[group]], d[[group]], "==") * z %*% effects$matrix %*% t(z)
        total <- total + effects$log_prior
      }
      total + normal_log_density(d$y - predictor_of(p, d), covariance)
    })
  }
})

test_that("several responses have their posterior, with gaps, a covariance for each group, and factors", {
  items <- paste0("y", 1:6)
  d <- mixed_table(30)
  d[items] <- withr::with_seed(2, d$y + cbind(0, 0, 0, d$y2, d$y2, d$y2) + matrix(rnorm(180), 30))
  d$y1[1:4] <- d$y3[3:8] <- NA
  expect_responses <- function(items, priors, covariance, own_log_prior, ...) {
    formula <- as.formula(sprintf("cbind(%s) ~ x + z", toString(items)))
    priors <- c(coefficient_priors(), set_prior("gamma(3, 2)", "sigma"), priors)
    expect_density(suff_model(formula, d, prior = priors, ...), function(p) {
      prefixes <- sprintf("b_%s_", items)
      residuals <- as.matrix(d[items]) - sapply(prefixes, predictor_of, p = p, d = d)
      rows <- vapply(seq_len(nrow(d)), function(i) {
        seen <- !is.na(residuals[i, ])
        normal_log_density(residuals[i, seen], covariance(p, i)[seen, seen, drop = FALSE])
      }, 0)
      sum(rows, sapply(prefixes, coefficient_log_prior, p = p, d = d)) +
        log_prior("gamma(3, 2)", named_like(p, "^sigma_")) + own_log_prior(p)
    })
  }
  rescor <- function(p, level = "") correlation_matrix(named_like(p, paste0("^rescor.*", level)))
  full <- function(p, level = "") rescor(p, level) * tcrossprod(named_like(p, paste0("^sigma.*", level)))
  lkj <- set_prior("lkj(3)", "rescor")
  expect_responses(items[1:4], lkj, function(p, i) full(p), function(p) log_prior("lkj(3)", rescor(p)))
  expect_responses(
    items[1:3], lkj, function(p, i) full(p, d$b[i]),
    function(p) log_prior("lkj(3)", rescor(p, TRUE)) + log_prior("lkj(3)", rescor(p, FALSE)), cov_by = ~b
  )

  loadings <- function(p) named_like(p, "^loading")
  between <- function(p) correlation_matrix(named_like(p, "^factor_cor"))
  with_factors <- function(p, lambda, phi) lambda %*% phi %*% t(lambda) + diag(named_like(p, "^sigma")^2)
  loading_prior <- set_prior("normal(0, 0.8)", "loading")
  expect_responses(
    items, loading_prior + set_prior("lkj(2)", "factor_cor"),
    function(p, i) with_factors(p, loadings(p) * diag(2)[rep(1:2, each = 3), ], between(p)),
    function(p) log_prior("normal(0, 0.8)", loadings(p)) + log_prior("lkj(2)", between(p)),
    family = factor_model(one = ~ y1 + y2 + y3, two = ~ y4 + y5 + y6)
  )
  expect_responses(
    items, loading_prior, function(p, i) with_factors(p, matrix(loadings(p), 6), diag(2)),
    function(p) log_prior("normal(0, 0.8)", loadings(p)), family = factor_model(2)
  )
})

# suff_model() keeps every coefficient, but the sampler integrates out those with flat priors.
test_that("the density that is sampled gives up a degree of freedom for each flat coefficient", {
  d <- mixed_table(9)
  priors <- flat("Intercept") + set_prior("gamma(4, 3)", "sigma")
  draws <- as.matrix(quick_fit(y ~ x + z, d, prior = priors))
  sigma <- draws[, "sigma"]
  squares <- deviance(lm(y ~ x + z, d))
  of_log_sigma <- -(9 - 3) * log(sigma) - squares / (2 * sigma^2) + dgamma(sigma, 4, 3, log = TRUE) + log(sigma)
  expect_gt(sd(sigma), 0.1)
  expect_lt(diff(range(draws[, "lp__"] - of_log_sigma)), 1e-8)
})

test_that("the density that is sampled has the Jacobian of coefficients in units of their conditional SD", {
  d <- mixed_table(9)
  x <- cbind(d$x, d$z)
  priors <- set_prior("normal(0.1, 0.6)") + set_prior("gamma(4, 3)", "sigma")
  draws <- as.matrix(quick_fit(y ~ 0 + x + z, d, prior = priors))
  expected <- apply(draws, 1, function(p) {
    slopes <- p[c("b_x", "b_z")]
    sigma <- p[["sigma"]]
    sum(dnorm(d$y, x %*% slopes, sigma, log = TRUE)) + log_prior("normal(0.1, 0.6)", slopes) +
      log_prior("gamma(4, 3)", sigma) + log(sigma) - log(det(crossprod(x) / sigma^2 + diag(2) / 0.6^2)) / 2
  })
  expect_gt(sd(draws[, "sigma"]), 0.1)
  expect_lt(diff(range(draws[, "lp__"] - expected)), 1e-8)
})
