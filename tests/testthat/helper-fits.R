fit <- function(..., seed = 1) suppressMessages(fit_suff(..., seed = seed))

# For tests of something other than the posterior.
quick_fit <- function(...) suppressWarnings(fit(..., chains = 2, iter = 200))

packaged <- function(name, package) {
  skip_if_not_installed(package)
  here <- new.env()
  utils::data(list = name, package = package, envir = here)
  here[[name]]
}

sleep_study <- function() packaged("sleepstudy", "lme4")

flat <- function(...) set_prior("", class = c(...))

means <- function(fit, variables) unname(colMeans(as.matrix(fit, variable = variables)))

expect_within <- function(got, want, tolerance) {
  got <- as.vector(unlist(got))
  want <- as.vector(unlist(want))
  expect_length(got, if (length(want) == 1L) max(length(got), 1L) else length(want))
  expect_lte(max(abs(got - want) / tolerance), 1, label = paste("the scaled error of", toString(signif(head(got), 6))))
}

# Each quantile of a known distribution must cut off its share of the draws, within Monte Carlo error.
expect_quantiles <- function(draws, quantile_of) {
  p <- c(0.05, 0.5, 0.95)
  expect_within(
    vapply(quantile_of(p), function(q) mean(draws <= q), 0),
    p,
    4.5 * sqrt(p * (1 - p) / (0.5 * length(draws)))
  )
}

# Two fits agree to within a share of the posterior SD.
expect_same_posterior <- function(one, other, share = 0.15, variables = setdiff(names(one$variables), "lp__")) {
  one <- as.matrix(one, variable = variables)
  other <- as.matrix(other, variable = variables)
  spread <- apply(one, 2L, sd) + 1e-12
  expect_within(apply(other, 2L, median), apply(one, 2L, median), share * spread)
  expect_within(apply(other, 2L, mad), apply(one, 2L, mad), share * spread)
}

# Two models have the same density, up to a constant, where the first starts and near it.
expect_same_density <- function(one, other, tolerance = 1e-7) {
  gaps <- vapply(
    1:3,
    function(k) {
      x <- one$start + 0.03 * sin(k * seq_along(one$start)) * pmin(abs(one$start), 1)
      one$log_density(x) - other$log_density(other$unconstrain(one$constrain(x)))
    },
    0
  )
  expect_within(gaps, gaps[1L], tolerance * max(1, abs(one$log_density(one$start))))
}

expect_refusal <- function(code, text, kind = NULL) {
  expect_error(code, text, fixed = TRUE, class = paste(c("suffbayes", kind, "error"), collapse = "_"))
}

# Newer versions of loo name the models in a column.
compared_models <- function(table) if (is.data.frame(table)) table$model else rownames(table)

# What the checks before sampling say of a model.
verdict <- function(...) {
  tryCatch(
    if (suppressMessages(suff_model(...))$dimension) "proper",
    suffbayes_improper_error = function(e) "refused",
    suffbayes_warning = function(w) "warned"
  )
}

divergences <- function(fit) sum(nuts_params(fit, "divergent__")$Value)

# Runs code in a new R process, optionally after a shell command, and gives the value.
in_new_process <- function(code, before = "true", attach = TRUE, seconds = 120) {
  skip_on_os("windows")
  files <- tempfile(fileext = c(".R", ".rds"))
  body <- do.call(bquote, list(substitute(code), parent.frame()))
  writeLines(c(if (attach) "library(suffbayes)", deparse(call("saveRDS", body, files[2L]))), files[1L])
  command <- paste(before, "&& exec", shQuote(file.path(R.home("bin"), "Rscript")), shQuote(files[1L]))
  env <- c(paste0("R_LIBS=", shQuote(paste(.libPaths(), collapse = ":"))), "R_TESTS=")
  said <- suppressWarnings(system2("sh", c("-c", shQuote(command)), TRUE, TRUE, env = env, timeout = seconds))
  if (!file.exists(files[2L])) {
    stop("The R process failed:\n", paste(said, collapse = "\n"))
  }
  readRDS(files[2L])
}

in_chunks <- function(data, sizes) {
  rest <- unname(split(data, rep_len(sizes, nrow(data))))
  function() {
    on.exit(rest <<- rest[-1L])
    if (length(rest)) rest[[1L]]
  }
}

mixed_table <- function(n = 240, seed = 1) {
  withr::local_seed(seed)
  d <- data.frame(
    x = rnorm(n), z = runif(n, 1, 3), k = sample(5L, n, TRUE), f = sample(c("p", "q", "r"), n, TRUE),
    o = factor(sample(c("low", "mid", "high"), n, TRUE), c("low", "mid", "high"), ordered = TRUE), b = runif(n) < 0.5,
    g = sample(12L, n, TRUE), h = sample(letters[1:4], n, TRUE), w = sample(3L, n, TRUE), s = runif(n, 0.5, 1)
  )
  eta <- 0.5 * d$x + 0.3 * (d$f == "q") + rnorm(12, sd = 0.5)[d$g]
  transform(
    d, y = eta + rnorm(n), y2 = rnorm(n) - eta, count = rnbinom(n, 3, mu = exp(eta) * z),
    yes = rbinom(n, k, plogis(eta)), amount = rgamma(n, 3, 3 / exp(eta))
  )
}
