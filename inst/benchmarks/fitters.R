# The ways to fit a workload. Each returns NULL if it does not apply, or `run`, the call that is timed, and `describe`,
# which gives the estimates under our names. Samplers keep 1,000 draws from each of 4 chains, on 2 cores.

# The priors that every sampler gets, as far as it allows.
shared_priors <- function(w) {
  scales <- c(if (w$family$family %in% c("gaussian", "factor_model")) "sigma", if (has_groups(w)) "sd")
  locations <- if (!is.null(w$cov_by)) "b" else c(if (!is_multivariate(w)) "b", "Intercept")
  priors <- set_prior(sprintf("normal(0, %g)", 10 * w$scale), locations)
  if (length(scales)) {
    priors <- c(priors, set_prior(sprintf("exponential(%g)", 1 / w$scale), scales))
  }
  if (w$family$family == "factor_model") c(priors, set_prior("normal(0, 1)", "loading")) else priors
}

our_fitter <- function(w) {
  priors <- shared_priors(w)
  list(
    run = function() fit_suff(w$formula, w$data, w$family, priors, cov_by = w$cov_by, cores = 2, seed = 1),
    describe = function(fit) describe_draws(parameter_draws(fit))
  )
}

our_names <- function(coefficients) paste0("b_", gsub("[()]", "", coefficients))

point_fitter <- function(w) {
  if (is_multivariate(w) || length(all.vars(w$formula)) >= nrow(w$data)) {
    return(NULL)
  }
  is_normal <- w$family$family == "gaussian"
  name <- if (has_groups(w)) c("glmer", "lmer")[is_normal + 1L] else c("glm", "lm")[is_normal + 1L]
  fit <- getExportedValue(if (has_groups(w)) "lme4" else "stats", name)
  list(
    name = name,
    run = function() if (is_normal) fit(w$formula, w$data) else fit(w$formula, data = w$data, family = w$family),
    describe = function(fit) {
      estimates <- if (has_groups(w)) lme4::fixef(fit) else coef(fit)
      list(mean = setNames(estimates, our_names(names(estimates))), ess = NA)
    }
  )
}

# Stan is not tried on rows where it would only reach the time limit.
suits_stan <- function(w) !is_multivariate(w) && nrow(w$data) * max(w$columns, length(all.vars(w$formula)), 10) <= 3e5

rstanarm_fitter <- function(w) {
  if (!suits_stan(w)) {
    return(NULL)
  }
  suppressMessages(library(rstanarm))
  fit <- if (has_groups(w)) rstanarm::stan_glmer else rstanarm::stan_glm
  wide <- rstanarm::normal(0, 10 * w$scale)
  list(
    run = function() {
      fit(
        w$formula, data = w$data, family = w$family, prior = wide, prior_intercept = wide,
        prior_aux = rstanarm::exponential(1 / w$scale), cores = 2, refresh = 0, seed = 1
      )
    },
    describe = function(fit) {
      draws <- as.array(fit)
      names <- dimnames(draws)[[3L]]
      dimnames(draws)[[3L]] <- ifelse(names == "sigma", names, our_names(names))
      describe_draws(draws[, , !startsWith(names, "b["), drop = FALSE])
    }
  )
}

compiled <- new.env()

# Compiles each program once: list(model, seconds).
compile_once <- function(code, compile) {
  key <- digest::sha1(code)
  if (is.null(compiled[[key]])) {
    time <- seconds(model <- suppressMessages(compile))
    compiled[[key]] <- list(model = model, seconds = time)
  }
  compiled[[key]]
}

brms_fitter <- function(w) {
  if (!suits_stan(w)) {
    return(NULL)
  }
  family <- if (w$family$family == "binomial") brms::bernoulli() else w$family
  priors <- shared_priors(w)
  built <- compile_once(
    brms::make_stancode(w$formula, w$data, family, priors),
    brms::brm(w$formula, w$data, family, priors, chains = 0, silent = 2)
  )
  list(
    compile = built$seconds,
    run = function() {
      update(
        built$model, w$formula, w$data, recompile = FALSE, chains = 4, cores = 2, refresh = 0, seed = 1, silent = 2
      )
    },
    describe = function(fit) describe_draws(parameter_draws(fit))
  )
}

# The time includes making the statistics. `by_row` asks the two-group program to read the rows instead.
stan_fitter <- function(w, folder, by_row = FALSE) {
  if (is.null(w$program) || (by_row && w$program != "two_groups") || nlevels(w$data$g) > 1000L) {
    return(NULL)
  }
  code <- readLines(file.path(folder, paste0(w$program, ".stan")))
  built <- compile_once(code, rstan::stan_model(model_code = code))
  list(
    compile = built$seconds,
    run = function() rstan::sampling(built$model, stan_data(w, by_row), cores = 2, refresh = 0, seed = 1),
    describe = function(fit) {
      names <- stan_names(w)
      draws <- as.array(fit)[, , names(names), drop = FALSE]
      dimnames(draws)[[3L]] <- names
      describe_draws(draws)
    }
  )
}

scatter <- function(x) cov(x) * (nrow(x) - 1)

stan_data <- function(w, by_row) {
  rows <- as.matrix(w$data[names(w$data) != "g"])
  switch(
    w$program,
    linear = list(n = nrow(rows), p = ncol(rows) - 1L, centre = mean(rows[, "y"]), scatter = scatter(rows)),
    intercepts = {
      sizes <- tabulate(w$data$g)
      means <- rowsum(rows, w$data$g) / sizes
      list(
        groups = length(sizes), p = ncol(rows) - 1L, sizes = sizes, y = means[, "y"],
        x = sweep(means, 2L, colMeans(rows))[, -ncol(rows)], scatter = crossprod(rows - means[w$data$g, ])
      )
    },
    factors = list(
      n = nrow(rows), p = ncol(rows), k = w$family$count, centre = colMeans(rows), scatter = scatter(rows)
    ),
    two_groups = {
      parts <- unname(split.data.frame(rows, w$data$g))
      list(
        n = nrow(parts[[1L]]), by_row = as.integer(by_row), y = parts, centre = lapply(parts, colMeans),
        scatter = lapply(parts, scatter)
      )
    }
  )
}

# Our name for each of a program's parameters that can be compared. Loadings cannot, since Stan's are not aligned.
stan_names <- function(w) {
  columns <- setdiff(names(w$data), c("y", "g"))
  numbered <- function(name, ours) setNames(ours, sprintf("%s[%d]", name, seq_along(ours)))
  by_group <- function(name, ours) setNames(sprintf(ours, c(1, 1, 2, 2), 1:2), sprintf(name, 1:2, c(1, 1, 2, 2)))
  switch(
    w$program,
    linear = c(numbered("b", paste0("b_", columns)), sigma = "sigma"),
    intercepts = c(numbered("b", paste0("b_", columns)), sigma = "sigma", tau = "sd_g__Intercept"),
    factors = c(numbered("mu", paste0("b_", columns, "_Intercept")), numbered("sigma", paste0("sigma_", columns))),
    two_groups = c(
      by_group("mu[%d,%d]", "b_y%d_g%d"),
      by_group("sigma[%d,%d]", "sigma_y%d[%d]"),
      numbered("rho", sprintf("rescor__y1__y2[%d]", 1:2))
    )
  )
}
