# The hunt for missed modes: seeded data that each kind of model fits badly. A case has the arguments of fit_suff() and
# either a `reference`, a function of how hard to work, or a `judge` of the fit.

spread_between <- function(low, high, count = 1L) exp(runif(count, log(low), log(high)))

pick <- function(...) list(...)[[sample.int(...length(), 1L)]]

priced <- function(name, parameters, ...) set_prior(paste0(name, "(", toString(parameters), ")"), ...)

hunt_linear <- function() {
  n <- pick(8, 15, 30, 100)
  x <- matrix(rnorm(n * 3) + pick(0, 1) * rnorm(n), n, dimnames = list(NULL, paste0("x", 1:3)))
  truth <- pick(1, -1) * spread_between(1, 300, 3)
  y <- drop(x %*% truth) + rt(n, pick(3, 50))
  # A conflict of about this size makes the prior's mode as heavy as the data's.
  widths <- signif(abs(truth) / sqrt(2 * n * log(2 + abs(truth))) * spread_between(0.5, 5, 3), 3)
  log_posterior <- function(log_sigma) {
    parts <- svd(x %*% diag(widths))
    along <- drop(crossprod(parts$u, y))
    variances <- outer(parts$d^2, exp(2 * log_sigma), "+")
    -0.5 * (colSums(log(variances) + along^2 / variances) + (sum(y^2) - sum(along^2)) / exp(2 * log_sigma)) -
      (n - 4) * log_sigma + dt(exp(log_sigma) / 10, 3, log = TRUE)
  }
  priors <- Map(function(width, name) priced("normal", c(0, width), coef = name), widths, colnames(x))
  list(
    arguments = list(y ~ 0 + ., data.frame(x, y), prior = Reduce(c, priors, priced("student_t", c(3, 0, 10), "sigma"))),
    reference = function(effort) by_quadrature(log_posterior, list(sigma = seq(-4, 9, 0.002)), "sigma")
  )
}

# Two correlated predictors under narrow priors with heavy tails, in a linear, Poisson or logistic model.
hunt_heavy_tails <- function(family = gaussian()) {
  d <- expand.grid(u = c(-1, 1), v = c(-1, 1))
  d <- d[rep(1:4, pick(c(5, 5, 5, 5), c(20, 2, 2, 20), c(60, 2, 2, 60))), ]
  eta <- drop(as.matrix(d) %*% (runif(2, 0, 9) * c(1, pick(0, 1)) / sqrt(nrow(d))))
  d$y <- switch(
    family$family, gaussian = eta + rt(nrow(d), 5), poisson = rnbinom(nrow(d), 3, mu = exp(eta / 2)),
    binomial = rbinom(nrow(d), 1, plogis(1.5 * eta))
  )
  df <- pick(1, 3)
  width <- signif(spread_between(0.05, 1) / sqrt(nrow(d)), 3)
  cells <- split(d, d[c("u", "v")])
  log_posterior <- function(b_u, b_v) {
    terms <- Reduce(`+`, lapply(cells, function(cell) {
      eta <- b_u * cell$u[1L] + b_v * cell$v[1L]
      switch(
        family$family, gaussian = sum(cell$y^2) - 2 * eta * sum(cell$y) + nrow(cell) * eta^2,
        poisson = sum(cell$y) * eta - nrow(cell) * exp(eta),
        binomial = sum(cell$y) * eta + nrow(cell) * plogis(-eta, log.p = TRUE)
      )
    }))
    (if (family$family == "gaussian") -(nrow(d) - 1) / 2 * log(terms) else terms) +
      dt(b_u / width, df, log = TRUE) + dt(b_v / width, df, log = TRUE)
  }
  axis <- c(axis_around(0, width, 200), seq(-15, 30, 0.15) / sqrt(nrow(d)), axis_around(0, 1, 80))
  priors <- c(priced("student_t", c(df, 0, width)), if (family$family == "gaussian") set_prior("", "sigma"))
  list(
    arguments = list(y ~ 0 + u + v, d, family, priors),
    reference = function(effort) by_quadrature(log_posterior, list(b_u = axis, b_v = axis))
  )
}

# One mean for groups that differ, each with its own variance.
hunt_variances <- function() {
  groups <- pick(2, 3, 5)
  sizes <- pick(5, 12, 30) + sample(0:3, groups, TRUE)
  g <- rep(seq_len(groups), sizes)
  y <- rnorm(groups, sd = spread_between(2, 50))[g] + rnorm(length(g), sd = spread_between(0.8, 1.3, groups)[g])
  centres <- c(tapply(y, g, mean))
  squares <- c(tapply(y, g, var)) * (sizes - 1)
  log_posterior <- function(mu) colSums(-sizes / 2 * log(squares + sizes * outer(centres, mu, "-")^2))
  axis <- axis_around(c(centres, mean(y)), c(sqrt(squares) / sizes, sd(y)), 600)
  list(
    arguments = list(list(y ~ 1, sigma ~ 0 + g), data.frame(y, g = factor(g)), prior = set_prior("", "Intercept")),
    reference = function(effort) by_quadrature(log_posterior, list(b_Intercept = axis))
  )
}

# A prior on the intercept that agrees with the data or, sometimes, is far from them.
intercept_prior <- function(y, groups) {
  gap <- sd(y) * spread_between(3, 100)
  pick(c(0, 1e4), c(0, 1e4), signif(c(mean(y) - gap, gap / sqrt(groups) * spread_between(0.2, 0.8)), 5))
}

# A predictor whose slope differs within and between the levels of each factor, with outlying levels and rows.
hunt_groups <- function(formula, d) {
  levels <- lapply(d, function(g) rnorm(max(g), sd = pick(0, spread_between(0.3, 10), spread_between(3, 30)))[g])
  wobble <- rnorm(nrow(d), sd = spread_between(0.3, 2))
  effects <- lapply(d, function(g) spread_between(0.1, 2) * rt(max(g), pick(2, 30))[g])
  d$y <- Reduce(`+`, Map(`*`, levels, rnorm(length(d), 1))) + Reduce(`+`, effects) + rnorm(1, -1) * wobble +
    spread_between(0.1, 2) * rt(nrow(d), pick(3, 30))
  d$x <- Reduce(`+`, levels) + wobble
  hunt_with_lme4(formula, d)
}

hunt_with_lme4 <- function(formula, d) {
  intercept <- intercept_prior(d$y, max(d$g))
  scale <- signif(max(2.5, mad(d$y)), 3)
  priors <- c(priced("normal", intercept, "Intercept"), priced("student_t", c(3, 0, scale), c("sd", "sigma")))
  list(
    arguments = list(formula, d, prior = priors),
    reference = function(effort) by_lme4(formula, d, intercept, scale, effort)
  )
}

# With 36 or more levels in the smaller factor, the blocks are updated in turn.
crossed_levels <- function(first, second, share) {
  d <- expand.grid(g = seq_len(first), h = seq_len(second))
  d[runif(nrow(d)) < share | d$h == d$g %% second + 1L, ]
}

# Slopes on a predictor that may lie far from zero, as the calendar year does.
hunt_slopes <- function() {
  groups <- pick(8, 20, 40)
  d <- expand.grid(time = seq_len(pick(4, 10)), g = seq_len(groups))
  entry <- rnorm(groups, sd = pick(0, 0, 10))[d$g]
  slope <- rnorm(groups, rnorm(1), spread_between(0.05, 1.5))[d$g]
  d$y <- 50 + spread_between(0.5, 5) * rt(groups, 4)[d$g] + entry + slope * (d$time - mean(d$time)) + rt(nrow(d), 5)
  d$x <- d$time + entry + pick(0, 40, 2000, 2000)
  hunt_with_lme4(y ~ x + (x | g), d)
}

# A prior far from the data's mean, which a small shape can absorb.
hunt_shape <- function() {
  n <- pick(10, 30, 100)
  is_count <- pick(TRUE, FALSE)
  y <- spread_between(5, 500) * exp(rnorm(n, sd = spread_between(0.1, 0.6)))
  y <- if (is_count) rpois(n, y) else y
  gap <- pick(-1, 1, 1) * runif(1, 1, 6)
  prior <- signif(c(log(mean(y)) + gap, abs(gap) / sqrt(n) * spread_between(0.3, 1)), 4)
  log_posterior <- function(intercept, log_shape) {
    shape <- exp(log_shape)
    mean <- exp(intercept)
    shapes <- unique(shape)
    likelihood <- if (is_count) {
      colSums(lgamma(outer(y, shapes, "+")))[match(shape, shapes)] + sum(y) * intercept + n * shape * log_shape -
        (sum(y) + n * shape) * log(mean + shape)
    } else {
      shape * (n * (log_shape - intercept) + sum(log(y)) - sum(y) / mean)
    }
    likelihood - n * lgamma(shape) + dnorm(intercept, prior[1L], prior[2L], log = TRUE) + 0.01 * (log_shape - shape)
  }
  axes <- list(
    b_Intercept = axis_around(c(log(mean(y)), prior[1L]), c(sd(y) / mean(y) / sqrt(n), prior[2L])),
    shape = seq(-6, 8, 0.02)
  )
  priors <- c(priced("normal", prior, "Intercept"), priced("gamma", c(0.01, 0.01), "shape"))
  list(
    arguments = list(y ~ 1, data.frame(y), if (is_count) negbinomial() else Gamma("log"), priors),
    reference = function(effort) by_quadrature(log_posterior, axes, "shape")
  )
}

hunt_generalised_groups <- function(sloped = FALSE) {
  groups <- pick(10, 30)
  d <- expand.grid(time = seq_len(pick(6, 12)), g = seq_len(groups))
  time <- (d$time - mean(d$time)) / sd(d$time)
  level <- rnorm(groups, sd = 0.6)[d$g]
  slope <- rnorm(groups, -runif(1, 0, 0.6), if (sloped) spread_between(0.05, 0.6) else 0)[d$g]
  eta <- level + slope * time + spread_between(0.05, 0.4) * rt(groups, 8)[d$g] + rnorm(nrow(d), sd = pick(0, 0.2))
  d$x <- if (sloped) d$time + pick(0, 40, 2000, 2000) else time + level * spread_between(1, 60)
  trials <- pick(NULL, 12)
  d$y <- if (is.null(trials)) rpois(nrow(d), exp(2 + eta)) else rbinom(nrow(d), trials, plogis(eta))
  intercept <- intercept_prior(eta + 2 * is.null(trials), groups)
  response <- if (is.null(trials)) "y" else "y | trials(12)"
  formula <- as.formula(paste(response, "~ x + (", if (sloped) "x" else 1, "| g)"))
  family <- if (is.null(trials)) poisson() else binomial()
  list(
    arguments = list(formula, d, family, priced("normal", intercept, "Intercept")),
    reference = function(effort) by_group_quadrature(d, sloped, trials, intercept, effort)
  )
}

# Two responses with one mean for groups that differ, or under priors far from the data.
hunt_responses <- function() {
  groups <- pick(1, 2)
  g <- rep(seq_len(groups), pick(8, 20) + sample(0:2, groups, TRUE))
  centres <- matrix(rnorm(2 * groups, sd = spread_between(2, 30)), groups)
  y <- centres[g, ] + matrix(rt(2 * length(g), 6), ncol = 2L) + pick(0, 1) * rnorm(length(g))
  width <- if (groups == 1L) signif(sqrt(sum(centres^2) / length(g)) * spread_between(0.25, 0.9), 3) else 100
  log_posterior <- function(p) {
    value <- sum(dnorm(p[1:2], 0, width, log = TRUE))
    for (k in seq_len(groups)) {
      own <- p[3L * k + 0:2]
      u <- (y[g == k, 1L] - p[1L]) / exp(own[1L])
      v <- ((y[g == k, 2L] - p[2L]) / exp(own[2L]) - tanh(own[3L]) * u) * cosh(own[3L])
      value <- value - sum(u^2 + v^2) / 2 - (length(u) - 1) * sum(own[1:2]) + (length(u) - 2) * log(cosh(own[3L])) +
        half_student(exp(own[1:2]), 10)
    }
    structure(value, at = c(b_y1_Intercept = p[[1L]], b_y2_Intercept = p[[2L]]))
  }
  start <- function(mean) {
    c(mean, vapply(seq_len(groups), function(k) {
      scatter <- crossprod(sweep(y[g == k, ], 2L, mean)) / sum(g == k)
      c(log(diag(scatter)) / 2, atanh(cov2cor(scatter)[2L]))
    }, numeric(3L)))
  }
  means <- c(asplit(rowsum(y, g) / tabulate(g), 1L), list(c(0, 0), colMeans(y) * 0:1, colMeans(y) * 1:0))
  priors <- c(priced("normal", c(0, width), "Intercept"), priced("student_t", c(3, 0, 10), "sigma"))
  d <- data.frame(y1 = y[, 1L], y2 = y[, 2L], g = factor(g))
  list(
    arguments = list(cbind(y1, y2) ~ 1, d, prior = priors, cov_by = if (groups > 1L) ~g),
    reference = function(effort) by_importance(log_posterior, lapply(lapply(means, c), start), 3000 * effort)
  )
}

# More blocks of items than factors. Draws from the best optimum fall below its likelihood by about half the number of
# parameters; draws from another fall further.
hunt_factors <- function() {
  factors <- pick(1L, 1L, 2L, 3L)
  sizes <- sample(3:7, factors + pick(1L, 2L), TRUE)
  block <- rep(seq_along(sizes), sizes)
  n <- pick(150, 400, 1500)
  traits <- matrix(rnorm(n * length(sizes)), n) + pick(0, 0.4) * rnorm(n)
  y <- traits[, block] + rnorm(n * length(block), sd = rep(spread_between(0.25, 1.3, length(sizes))[block], each = n))
  y <- `colnames<-`(y[, sample(ncol(y))], paste0("y", seq_along(block)))
  is_confirmatory <- factors == 1L && pick(TRUE, FALSE)
  judge <- function(fit) {
    optimum <- function(i) {
      start <- cbind(runif(ncol(y), 0.05, 0.95))
      tryCatch(factanal(covmat = cov(y), factors = factors, start = start)$criteria[[1L]], error = function(e) Inf)
    }
    misfit <- function(covariance) {
      ratio <- solve(covariance, cov(y))
      sum(diag(ratio)) - determinant(ratio)$modulus[1L] - ncol(y)
    }
    draws <- implied_cov(fit, summary = FALSE)[seq(1, ndraws(fit), 20), , ]
    shortfall <- n / 2 * (median(apply(draws, 1L, misfit)) - min(vapply(1:30, optimum, 0)))
    if (shortfall > ncol(y) * (factors + 1) / 2 + 8) c(likelihood = shortfall)
  }
  family <- if (is_confirmatory) factor_model(f = reformulate(colnames(y))) else factor_model(factors)
  formula <- as.formula(paste0("cbind(", toString(colnames(y)), ") ~ 1"))
  list(arguments = list(formula, as.data.frame(y), family), judge = judge)
}

# Student's t for rows in two clusters: a mean with its scale, or a line through rows of high leverage.
hunt_clusters <- function() {
  n <- pick(8, 20, 60)
  nu <- pick(1, 2, 4)
  is_astray <- seq_len(n) <= n * runif(1, 0.15, 0.5)
  gap <- spread_between(3, 30)
  y <- rnorm(n, gap * is_astray, ifelse(is_astray, spread_between(0.2, 2), 1))
  rows <- function(residual, sigma) Reduce(`+`, lapply(seq_len(n), function(i) dt(residual(i) / sigma, nu, log = TRUE)))
  if (pick(TRUE, FALSE)) {
    log_posterior <- function(mu, log_sigma) {
      rows(function(i) y[i] - mu, exp(log_sigma)) - (n - 1) * log_sigma + dt(exp(log_sigma) / 5, 3, log = TRUE)
    }
    axes <- list(b_Intercept = axis_around(c(0, gap / 2, gap), c(1, gap, 1) / sqrt(n), 120), sigma = seq(-4, 5, 0.03))
    priors <- set_prior("", "Intercept") + priced("student_t", c(3, 0, 5), "sigma")
    return(list(
      arguments = list(bf(y ~ 1, nu = nu), data.frame(y), student(), priors),
      reference = function(effort) by_quadrature(log_posterior, axes, "sigma")
    ))
  }
  x <- rnorm(n, 5 * is_astray)
  slopes <- c(0, gap / 5, coef(lm(y ~ x))[[2L]])
  axes <- list(
    b_Intercept = axis_around(c(0, gap / 2, gap), c(0.3, gap / 4, 1), 90), b_x = axis_around(slopes, 0.1, 90)
  )
  list(
    arguments = list(bf(y ~ 0 + Intercept + x, nu = nu, sigma = 1), data.frame(x, y), student()),
    reference = function(effort) by_quadrature(function(a, b) rows(function(i) y[i] - a - b * x[i], 1), axes)
  )
}

# A normal for skewed amounts that are mostly censored, or are truncated near their peak.
hunt_ranges <- function() {
  n <- pick(10, 40, 200)
  y <- rgamma(n, spread_between(1.5, 8))
  is_censored <- pick(TRUE, FALSE)
  limit <- if (is_censored) signif(quantile(y, runif(1, 0.3, 0.8), names = FALSE), 4) else 0
  seen <- if (is_censored) y[y < limit] else y
  log_posterior <- function(mu, log_sigma) {
    sigma <- exp(log_sigma)
    beyond <- pnorm(limit, mu, sigma, lower.tail = FALSE, log.p = TRUE)
    squares <- sum((seen - mean(seen))^2) + length(seen) * (mean(seen) - mu)^2
    -squares / (2 * sigma^2) - (length(seen) - 1) * log_sigma +
      (if (is_censored) n - length(seen) else -n) * beyond + dnorm(mu, 0, 5, log = TRUE) + dt(sigma / 5, 3, log = TRUE)
  }
  axes <- list(b_Intercept = c(seq(-25, 25, 0.1), axis_around(mean(y), 1 / sqrt(n), 400)), sigma = seq(-4, 4, 0.005))
  formula <- if (is_censored) pmin(y, limit) | cens(y >= limit) ~ 1 else y | trunc(lb = limit) ~ 1
  priors <- priced("normal", c(0, 5), "Intercept") + priced("student_t", c(3, 0, 5), "sigma")
  list(
    arguments = list(formula, data.frame(y, limit), prior = priors),
    reference = function(effort) by_quadrature(log_posterior, axes, "sigma")
  )
}

hunt_kinds <- list(
  linear = hunt_linear,
  heavy_tails = hunt_heavy_tails,
  variances = hunt_variances,
  intercepts = function() hunt_groups(y ~ x + (1 | g), data.frame(g = rep(seq_len(pick(8, 20, 50)), pick(3, 8)))),
  slopes = hunt_slopes,
  nested = function() {
    h <- rep(seq_len(pick(18, 48)), pick(3, 5))
    hunt_groups(y ~ x + (1 | g) + (1 | h), data.frame(g = (h + 2L) %/% 3L, h))
  },
  crossed = function() hunt_groups(y ~ x + (1 | g) + (1 | h), crossed_levels(pick(10, 25), pick(6, 12), 0.8)),
  blocks = function() hunt_groups(y ~ x + (1 | g) + (1 | h), crossed_levels(60, 36, pick(0.1, 0.2))),
  generalised = function() hunt_heavy_tails(pick(poisson(), binomial())),
  shape = hunt_shape,
  generalised_intercepts = hunt_generalised_groups,
  generalised_slopes = function() hunt_generalised_groups(sloped = TRUE),
  clusters = hunt_clusters,
  ranges = hunt_ranges,
  responses = hunt_responses,
  factors = hunt_factors
)

hunt_case <- function(kind, seed) withr::with_seed(seed, hunt_kinds[[kind]]())

# Whether one default fit is "right", "warned" or "wrong", with what it said or where it strayed.
hunt <- function(kind, seed) {
  case <- hunt_case(kind, seed)
  said <- NULL
  fit <- withCallingHandlers(
    suppressMessages(do.call(fit_suff, c(case$arguments, seed = seed, cores = 1))),
    suffbayes_diagnostic_warning = function(w) {
      said <<- conditionMessage(w)
      invokeRestart("muffleWarning")
    }
  )
  verdict <- function(outcome, detail = "") {
    data.frame(kind, seed, outcome, detail, several = "Modes" %in% names(summary(fit)$header))
  }
  if (!is.null(said)) {
    return(verdict("warned", said))
  }
  judge <- function(effort) {
    withr::with_seed(seed + effort, if (is.null(case$judge)) strays(fit, case$reference(effort)) else case$judge(fit))
  }
  # A quick reference can itself miss a mode, so a longer one has the last word.
  faults <- if (length(judge(1))) judge(8)
  if (length(faults)) verdict("wrong", toString(paste(names(faults), signif(faults, 2)))) else verdict("right")
}
