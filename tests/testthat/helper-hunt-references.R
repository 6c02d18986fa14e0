# Posteriors worked out without the package, for the hunt for missed modes. A reference has, for each of some variables,
# values with weights, and the number of independent draws that it is worth.

# `log_posterior` takes a vector for each axis. The axes may be uneven; those named in `logged` hold logarithms.
by_quadrature <- function(log_posterior, axes, logged = NULL) {
  axes <- lapply(axes, function(axis) sort(unique(axis)))
  edges <- lapply(axes, function(axis) c(axis[1L], axis[-1L] - diff(axis) / 2, axis[length(axis)]))
  values <- do.call(log_posterior, unname(expand.grid(axes)))
  mass <- exp(values - max(values)) * Reduce(outer, lapply(edges, diff))
  mass <- array(mass / sum(mass), lengths(axes))
  marginal <- function(name, k) {
    list(value = (if (name %in% logged) exp else identity)(edges[[k]][-1L]), weight = apply(mass, k, sum))
  }
  list(marginals = Map(marginal, names(axes), seq_along(axes)), worth = Inf)
}

# Points that are dense within a few `widths` of each of the `centres`, and reach far beyond.
axis_around <- function(centres, widths, points = 150) {
  c(mapply(function(centre, width) centre + 2 * width * sinh(seq(-5, 5, length.out = points)), centres, widths))
}

# A mode's centre and the root of its covariance. Each round works in the coordinates that the last one whitened.
measured_mode <- function(cost, centre) {
  root <- diag(1e-3, length(centre))
  for (round in 1:3) {
    whitened <- function(z) cost(centre + drop(root %*% z))
    step <- if (round == 2L) nlminb(0 * centre, whitened, control = list(rel.tol = 1e-7))$par else 0 * centre
    curvature <- eigen(optimHess(step, whitened, control = list(ndeps = rep(0.05, length(centre)))), symmetric = TRUE)
    centre <- centre + drop(root %*% step)
    widths <- pmin(1 / sqrt(abs(curvature$values)), 2.5 / sqrt(colSums((root %*% curvature$vectors)^2)))
    root <- root %*% curvature$vectors %*% diag(widths)
  }
  list(centre = centre, root = root, log_mass = determinant(root)$modulus[1L] - cost(centre))
}

local_modes <- function(log_posterior, starts) {
  cost <- function(x) min(-log_posterior(x), 1e100, na.rm = TRUE)
  climbs <- lapply(starts, function(start) nlminb(start, cost, control = list(rel.tol = 1e-6, iter.max = 60)))
  costs <- vapply(climbs, `[[`, 0, "objective")
  modes <- list()
  is_new <- function(x) !any(vapply(modes, function(mode) sum(solve(mode$root, x - mode$centre)^2) < 1, TRUE))
  for (x in lapply(climbs[order(costs)[sort(costs) < min(costs) + 30]], `[[`, "par")) {
    mode <- if (is_new(x)) measured_mode(cost, x)
    modes <- c(modes, if (length(mode) && is_new(mode$centre)) list(mode))
  }
  masses <- vapply(modes, `[[`, 0, "log_mass")
  modes[masses > max(masses) - 10]
}

# Climbs from every start, and weighs draws from Student distributions about the modes. `log_posterior` gives the
# variables at a point as its attribute "at".
by_importance <- function(log_posterior, starts, draws) {
  parts <- local_modes(log_posterior, starts)
  size <- length(starts[[1L]])
  sample_parts <- function(count) {
    each <- ceiling(count / length(parts))
    x <- do.call(cbind, lapply(parts, function(part) {
      part$centre + part$root %*% matrix(rnorm(size * each) / rep(sqrt(rchisq(each, 4) / 4), each = size), size)
    }))
    proposal <- vapply(parts, function(part) {
      (1 + colSums(solve(part$root, x - part$centre)^2) / 4)^(-2 - size / 2) / abs(det(part$root))
    }, x[1L, ])
    values <- apply(x, 2L, log_posterior, simplify = FALSE)
    ratio <- pmax(unlist(values), -Inf, na.rm = TRUE) - log(rowSums(proposal))
    list(x = x, at = lapply(values, attr, "at"), weight = proportions(exp(ratio - max(ratio))), proposal = proposal)
  }
  # A first round shows how each mode's mass really spreads.
  first <- sample_parts(draws / 2)
  for (k in seq_along(parts)) {
    weight <- proportions(first$weight * first$proposal[, k] / rowSums(first$proposal))
    if (isTRUE(1 / sum(weight^2) > 3)) {
      moments <- cov.wt(t(first$x), weight)
      root <- t(chol(moments$cov + 0.1 * tcrossprod(parts[[k]]$root)))
      parts <- c(parts, list(list(centre = moments$center, root = root)))
    }
  }
  last <- sample_parts(draws)
  at <- do.call(rbind, last$at[last$weight > 0])
  marginal <- function(value) list(value = sort(value), weight = last$weight[last$weight > 0][order(value)])
  list(marginals = apply(at, 2L, marginal), worth = 1 / sum(last$weight^2))
}

# Metropolis moves along the differences between many walkers (ter Braak, 2006). Slow, but it follows long, bent arms
# that Student distributions about the modes miss.
by_walkers <- function(log_posterior, starts, sweeps) {
  cost <- function(x) min(-log_posterior(x), 1e100, na.rm = TRUE)
  jitter <- function(x, sd) x + rnorm(length(x), sd = sd)
  walkers <- lapply(starts, function(start) jitter(nlminb(start, cost, control = list(iter.max = 15))$par, 0.05))
  values <- lapply(walkers, log_posterior)
  at <- list()
  for (sweep in seq_len(sweeps)) {
    for (i in seq_along(walkers)) {
      pair <- sample(walkers[-i], 2L)
      proposal <- jitter(walkers[[i]] + sample(c(0.15, 0.4, 0.7, 1), 1L) * (pair[[1L]] - pair[[2L]]), 0.003)
      value <- log_posterior(proposal)
      if (isTRUE(log(runif(1)) < value - values[[i]])) {
        walkers[[i]] <- proposal
        values[[i]] <- value
      }
    }
    at[[sweep]] <- sapply(values, attr, "at")
  }
  at <- simplify2array(at[-seq_len(sweeps / 4)])
  marginal <- function(value) list(value = sort(value), weight = rep(1 / length(value), length(value)))
  list(marginals = apply(at, 1L, marginal), worth = min(apply(at, 1L, function(x) posterior::ess_bulk(t(x)))))
}

# The variables whose draws stray from the reference by more than both can err, with Kolmogorov's distance.
strays <- function(fit, reference) {
  excess <- mapply(function(name, marginal) {
    draws <- as.matrix(fit, variable = name)[, 1L]
    distance <- max(abs(ecdf(draws)(marginal$value) - cumsum(marginal$weight)))
    if (distance > 0.02 + 2.2 * sqrt(1 / fit$convergence[name, "Bulk_ESS"] + 1 / reference$worth)) distance else NA
  }, names(reference$marginals), reference$marginals)
  excess[!is.na(excess)]
}

half_student <- function(x, scale) sum(dt(x / scale, 3, log = TRUE))

# A covariance from its coordinates: a log SD, and with a slope the log ratio of the intercept's SD to that one and the
# correlation's inverse tanh. Gives the SDs, their log prior, and the lower root for a predictor less its `centre`.
term_covariance <- function(x, centre, scale) {
  sd <- exp(if (length(x) == 1L) x else c(x[1L] + x[2L], x[1L]))
  covariance <- list(root = sd, values = sd, log_prior = half_student(sd, scale) + sum(log(sd)))
  if (length(x) > 1L) {
    slope <- sd[2L] * c(tanh(x[3L]), 1 / cosh(x[3L]))
    level <- c(sd[1L], 0) + centre * slope
    covariance$root <- c(sum(level^2), sum(level * slope), sd[1L] * slope[2L]) / sqrt(sum(level^2))
    covariance$log_prior <- covariance$log_prior - 2 * log(cosh(x[3L]))
  }
  covariance
}

# The coordinates at which an intercept at `centre` and a slope are uncorrelated, with these log SDs.
centred_coordinates <- function(level, slope, centre) {
  ratio <- centre * exp(slope - level)
  c(slope, level - slope + log1p(ratio^2) / 2, -asinh(ratio))
}

scattered <- function(centres, count, sd = 2) {
  c(centres, lapply(seq_len(count), function(i) centres[[1L]] + rnorm(length(centres[[1L]]), sd = sd)))
}

# lme4's marginal likelihood of y ~ x with group terms, times Student priors of `scale` on the SDs, a flat one on the
# slope and a normal one on the centred intercept.
by_lme4 <- function(formula, d, intercept, scale, effort) {
  centre <- mean(d$x)
  d$x <- d$x - centre
  parts <- lme4::lFormula(formula, d, control = lme4::lmerControl(check.scaleX = "ignore"))
  deviance <- do.call(lme4::mkLmerDevfun, parts)
  state <- environment(deviance)
  terms <- parts$reTrms$cnms
  part <- rep(seq_along(terms), choose(lengths(terms) + 1L, 2L))
  names <- c("b_x", "sigma", paste0("sd_", rep(names(terms), lengths(terms)), "__", gsub("[()]", "", unlist(terms))))
  log_posterior <- function(x) {
    sigma <- exp(x[1L])
    covariances <- lapply(split(x[-1L], part), term_covariance, centre, scale)
    theta <- unlist(lapply(covariances, `[[`, "root")) / sigma
    if (!all(abs(theta) < 1e6) || !is.finite(tryCatch(deviance(theta), error = function(e) NA))) {
      return(-Inf)
    }
    beta <- state$pp$beta(1)
    v <- sigma^2 * tcrossprod(state$pp$RXi())
    spread <- v[1L] + intercept[2L]^2
    slope <- rnorm(1, beta[2L] + v[2L] * (intercept[1L] - beta[1L]) / spread, sqrt(max(v[4L] - v[2L]^2 / spread, 0)))
    squares <- state$resp$wrss() + state$pp$sqrL(1)
    value <- -0.5 * (state$pp$ldL2() + state$pp$ldRX2() + squares / sigma^2) - (nrow(d) - 3) * x[1L] +
      half_student(sigma, scale) + sum(vapply(covariances, `[[`, 0, "log_prior")) +
      dnorm(intercept[1L], beta[1L], sqrt(spread), log = TRUE)
    structure(value, at = setNames(c(slope, sigma, unlist(lapply(covariances, `[[`, "values"))), names))
  }
  unit <- log(sd(resid(lm(y ~ x, d))))
  start <- function(sigma, sds, slopes = sds) {
    own <- function(size, sd, slope) {
      if (size == 1L) unit + sd else centred_coordinates(unit + sd, unit + slope - log(sd(d$x)), centre)
    }
    c(unit + sigma, unlist(Map(own, lengths(terms), sds, slopes), use.names = FALSE))
  }
  alone <- lapply(seq_along(terms), function(k) start(-1, replace(rep(-1, length(terms)), k, 4)))
  centres <- c(list(start(0, 0), start(0, -3), start(-2, 4), start(4, 0), start(-1, 0, -8), start(4, 0, -8)), alone)
  by_importance(log_posterior, scattered(centres, 3 * effort - 2), 600 * effort)
}

# y ~ x + (1 | g) or (x | g) for counts or successes, with each group's effects integrated out by adaptive quadrature.
by_group_quadrature <- function(d, sloped, trials, intercept, effort) {
  centre <- mean(d$x)
  x <- d$x - centre
  y <- matrix(d$y, ncol = max(d$g))
  x <- matrix(x, nrow(y))
  rule <- lme4::GHrule(if (sloped) 3L else 11L)
  nodes <- as.matrix(expand.grid(rule[, "z"], if (sloped) rule[, "z"] else 0))
  log_weights <- c(log(outer(rule[, "w"], if (sloped) rule[, "w"] else 1))) + rowSums(nodes^2) / 2
  cumulant <- if (is.null(trials)) exp else function(eta) -trials * plogis(-eta, log.p = TRUE)
  own <- if (is.null(trials)) log(y + 0.5) else qlogis((y + 0.5) / (trials + 1))
  each <- function(v) rep(v, each = nrow(y))
  total <- function(v) .colSums(v, nrow(y), ncol(y))
  log_posterior <- function(p) {
    covariance <- term_covariance(p[-(1:2)], centre, 2.5)
    root <- c(covariance$root, 0, 0)
    fixed <- p[1L] + p[2L] * x
    z <- list(root[1L] + root[2L] * x, root[3L] * x)
    eta <- own
    for (step in 1:7) {
      mean <- if (is.null(trials)) exp(eta) else trials * plogis(eta)
      w <- if (is.null(trials)) mean else mean * plogis(-eta)
      working <- w * (eta - fixed) + y - mean
      a <- sqrt(1 + total(w * z[[1L]]^2))
      b <- total(w * z[[1L]] * z[[2L]]) / a
      e <- sqrt(pmax(1 + total(w * z[[2L]]^2) - b^2, 1))
      first <- total(working * z[[1L]]) / a
      second <- (total(working * z[[2L]]) - b * first) / e
      eta <- pmin(fixed + z[[1L]] * each((first - b * second / e) / a) + z[[2L]] * each(second / e), eta + 3)
    }
    terms <- vapply(seq_along(log_weights), function(k) {
      v <- (second + nodes[k, 2L]) / e
      u <- (first + nodes[k, 1L] - b * v) / a
      eta <- fixed + z[[1L]] * each(u) + z[[2L]] * each(v)
      total(y * eta - cumulant(eta)) - (u^2 + v^2) / 2 + log_weights[k]
    }, a)
    middle <- terms[, (ncol(terms) + 1L) / 2L]
    value <- sum(middle + log(rowSums(exp(terms - middle)) / (a * e))) + covariance$log_prior +
      dnorm(p[1L], intercept[1L], intercept[2L], log = TRUE)
    names <- c("b_x", "sd_g__Intercept", if (sloped) "sd_g__x")
    structure(if (is.finite(value)) value else -Inf, at = setNames(c(p[2L], covariance$values), names))
  }
  slopes <- c(cov(c(own), c(x)) / var(c(x)), coef(lm(c(own) ~ c(x) + factor(col(y))))[[2L]])
  start <- function(level, slope, sd, slope_sd = -1) {
    c(level, slope, if (sloped) centred_coordinates(sd, slope_sd - log(sd(x)), centre) else sd)
  }
  centres <- list(
    start(mean(own), slopes[1L], -1), start(mean(own), slopes[2L], 2), start(intercept[1L], slopes[2L], 2),
    start(mean(own), slopes[2L], -1, -7), start(intercept[1L], slopes[2L], 2, -7)
  )
  if (sloped) {
    # The slope may carry the intercept to its prior, while each group's own slope undoes that.
    tilt <- (intercept[1L] - mean(own)) / centre
    centres <- c(centres, list(c(intercept[1L], slopes[2L] + tilt, log(abs(tilt)), -log(abs(tilt)), 0)))
  }
  starts <- scattered(centres, 3 * (effort - 1), 1)
  if (sloped && effort > 1) {
    return(by_walkers(log_posterior, starts, 400 * effort))
  }
  by_importance(log_posterior, starts, 500 * effort)
}
