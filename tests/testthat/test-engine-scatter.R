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
