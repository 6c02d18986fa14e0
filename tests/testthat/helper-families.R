# Each family and link written with R's own functions. `p` holds the parameters, and `d` the rows.

inverse_links <- list(
  identity = identity, log = exp, inverse = function(x) 1 / x, sqrt = function(x) x^2, logm1 = function(x) 1 + exp(x),
  softplus = function(x) log1p(exp(x)), squareplus = function(x) (x + sqrt(x^2 + 4)) / 2, logit = plogis,
  probit = pnorm, probit_approx = function(x) plogis(0.07056 * x^3 + 1.5976 * x), cauchit = pcauchy,
  cloglog = function(x) -expm1(-exp(x)), softit = function(x) log1p(exp(x)) / (1 + log1p(exp(x))),
  tan_half = function(x) 2 * atan(x), `1/mu^2` = function(x) x^-0.5
)

# `arguments` gives those of R's density and distribution functions after the first.
reference_family <- function(stem, response, arguments, values, is_whole = FALSE) {
  call <- function(prefix) {
    function(y, p, d, ...) do.call(paste0(prefix, stem), c(list(y), arguments(p, d), list(...)))
  }
  list(
    response = response, values = values, is_whole = is_whole, density = call("d"), chance = call("p"),
    quantile = call("q")
  )
}

dscaled_t <- function(x, nu, mu, sigma, log = FALSE) {
  value <- dt((x - mu) / sigma, nu, log = TRUE) - base::log(sigma)
  if (log) value else exp(value)
}

pscaled_t <- function(q, nu, mu, sigma, ...) pt((q - mu) / sigma, nu, ...)

qscaled_t <- function(p, nu, mu, sigma, ...) mu + sigma * qt(p, nu, ...)

log_sum <- function(x) if (all(x == -Inf)) -Inf else max(x) + log(sum(exp(x - max(x))))

# The log of an integral of exp(f). The pieces grow from each end, since a far tail has all its mass beside one.
log_integral <- function(f, from, to, kinks) {
  if (from >= to) {
    return(-Inf)
  }
  steps <- c(0, 4^(-16:5))
  cuts <- sort(unique(c(from + steps, to - steps, seq(-3, 3, 0.4), kinks)))
  cuts <- cuts[is.finite(cuts) & cuts >= from & cuts <= to]
  heights <- f(pmin(pmax(cuts, from + 1e-9 * abs(from) + 1e-300, na.rm = TRUE), to - 1e-12))
  if (all(heights == -Inf)) {
    return(-Inf)
  }
  top <- max(heights[is.finite(heights)])
  # A node may round to an end, where a density can be infinite.
  height <- function(y) replace(exp(f(y) - top), y <= from | y >= to, 0)
  piece <- function(k) {
    integrate(height, cuts[k], cuts[k + 1L], rel.tol = 1e-12, abs.tol = 1e-17, stop.on.error = FALSE)$value
  }
  top + log(sum(vapply(seq_along(cuts[-1L]), piece, 0)))
}

# A family from its log density alone, with tails by sums or quadrature. It has a chance of its own at zero if
# `has_atom`. `far` has responses far into its tails, and `unit` scales the bounds of the tests into its `range`.
density_family <- function(log_density, response, values, range, far, is_whole = FALSE, has_atom = FALSE, unit = 1) {
  one_range <- function(lower, upper, p, d) {
    f <- function(y) log_density(y, p, d)
    if (is_whole) {
      y <- 0:min(range[2L], 5000)
      return(log_sum(c(-Inf, f(y)[y > lower & y <= upper])))
    }
    if (lower == -Inf && upper == Inf) {
      return(0)
    }
    inside <- log_integral(f, max(lower, range[1L], p$ndt), min(upper, range[2L]), p$mu)
    log_sum(c(inside, if (has_atom && lower < 0 && upper >= 0) f(0)))
  }
  log_between <- function(lower, upper, p, d) {
    row <- function(x, i) lapply(x, function(values) values[min(i, length(values))])
    ends <- cbind(lower, upper)
    vapply(seq_len(nrow(ends)), function(i) one_range(ends[[i, 1L]], ends[[i, 2L]], row(p, i), row(d["k"], i)), 0)
  }
  chance <- function(q, p, d, lower.tail = TRUE, log.p = FALSE) { # nolint: object_name_linter.
    logs <- if (lower.tail) log_between(-Inf, q, p, d) else log_between(q, Inf, p, d)
    if (log.p) logs else exp(logs)
  }
  list(
    response = response, values = values, is_whole = is_whole, has_atom = has_atom, far = far, unit = unit,
    log_between = log_between,
    range = range, chance = chance,
    density = function(y, p, d, log = FALSE) if (log) log_density(y, p, d) else exp(log_density(y, p, d))
  )
}

inflated_family <- function(log_density, response, values) {
  inflated <- function(y, p, d) {
    own <- log1p(-p$zi) + log_density(y, p, d)
    ifelse(y == 0, log(p$zi + exp(own)), own)
  }
  density_family(inflated, response, c(values, zi = 0.2), c(0, Inf), c(0, 1, 30, 200), TRUE)
}

hurdle_family <- function(log_density, response, values, far, is_whole = FALSE, upper = Inf, chance = "hu") {
  hurdled <- function(y, p, d) {
    own <- log_density(y, p, d) - if (is_whole) log(-expm1(log_density(0, p, d))) else 0
    ifelse(y == 0, log(p[[chance]]), log1p(-p[[chance]]) + own)
  }
  values[[chance]] <- 0.2
  density_family(hurdled, response, values, c(0, upper), far, is_whole, !is_whole, min(upper / 35, 1))
}

log_poisson <- function(y, p, d) dpois(y, p$mu, log = TRUE)

log_negbinomial <- function(y, p, d) dnbinom(y, p$shape, mu = p$mu, log = TRUE)

log_beta <- function(y, p, d) dbeta(y, p$mu * p$phi, (1 - p$mu) * p$phi, log = TRUE)

log_skew_normal <- function(y, p, d) {
  mean <- sqrt(2 / pi) * p$alpha / sqrt(1 + p$alpha^2)
  scale <- p$sigma / sqrt(1 - mean^2)
  z <- (y - p$mu) / scale + mean
  log(2 / scale) + dnorm(z, log = TRUE) + pnorm(p$alpha * z, log.p = TRUE)
}

log_exgaussian <- function(y, p, d) {
  gap <- y - p$mu + p$beta
  -log(p$beta) + (p$sigma / p$beta)^2 / 2 - gap / p$beta + pnorm(gap / p$sigma - p$sigma / p$beta, log.p = TRUE)
}

log_asym_laplace <- function(y, p, d) {
  log(p$quantile * (1 - p$quantile) / p$sigma) - (y - p$mu) / p$sigma * (p$quantile - (y < p$mu))
}

log_beta_binomial <- function(y, p, d) {
  a <- p$mu * p$phi
  lchoose(d$k, y) + lbeta(y + a, pmax(d$k - y, 0) + p$phi - a) - lbeta(a, p$phi - a)
}

log_zero_one_beta <- function(y, p, d) {
  ifelse(y %in% 0:1, log(p$zoi) + dbinom(round(y), 1, p$coi, log = TRUE), log1p(-p$zoi) + log_beta(y, p, d))
}

reference_families <- list(
  gaussian = reference_family("norm", "share", function(p, d) list(p$mu, p$sigma), list(mu = 0.4, sigma = 0.7)),
  student = reference_family(
    "scaled_t", "share", function(p, d) list(p$nu, p$mu, p$sigma), list(mu = 0.4, sigma = 0.7, nu = 3.5)
  ),
  lognormal = reference_family("lnorm", "large", function(p, d) list(p$mu, p$sigma), list(mu = 1.4, sigma = 0.7)),
  poisson = reference_family("pois", "count", function(p, d) list(p$mu), list(mu = 3.2), TRUE),
  negbinomial = reference_family(
    "nbinom", "count", function(p, d) list(p$shape, mu = p$mu), list(mu = 3.2, shape = 1.7), TRUE
  ),
  bernoulli = reference_family("binom", "b", function(p, d) list(1, p$mu), list(mu = 0.3), TRUE),
  binomial = reference_family("binom", "yes", function(p, d) list(d$k, p$mu), list(mu = 0.3), TRUE),
  gamma = reference_family("gamma", "amount", function(p, d) list(p$shape, p$shape / p$mu), list(mu = 2, shape = 1.7)),
  weibull = reference_family(
    "weibull", "amount", function(p, d) list(p$shape, p$mu / gamma(1 + 1 / p$shape)), list(mu = 2, shape = 1.7)
  ),
  exponential = reference_family("exp", "amount", function(p, d) list(1 / p$mu), list(mu = 2)),
  geometric = reference_family("geom", "count", function(p, d) list(1 / (1 + p$mu)), list(mu = 3.2), TRUE),
  skew_normal = density_family(
    log_skew_normal, "share", list(mu = 0.4, sigma = 0.7, alpha = 2.5), c(-Inf, Inf), c(-8, -2, -0.5, 3, 9, 25)
  ),
  exgaussian = density_family(
    log_exgaussian, "share", list(mu = 0.4, sigma = 0.7, beta = 0.5), c(-Inf, Inf), c(-17, -5, -1, 3, 20, 150)
  ),
  asym_laplace = density_family(
    log_asym_laplace, "share", list(mu = 0.6, sigma = 0.7, quantile = 0.3), c(-Inf, Inf), c(-200, -30, -1, 5, 40, 90)
  ),
  von_mises = density_family(
    function(y, p, d) p$kappa * (cos(y - p$mu) - 1) - log(2 * pi * besselI(p$kappa, 0, TRUE)), "share",
    list(mu = 0.6, kappa = 30), c(-pi, pi), c(-3, -2, -0.5, 1.3, 2, 2.4), unit = 0.09
  ),
  shifted_lognormal = density_family(
    function(y, p, d) dlnorm(y - p$ndt, p$mu, p$sigma, log = TRUE), "large", list(mu = 1.4, sigma = 0.7, ndt = 0.5),
    c(0, Inf), c(0.5001, 0.6, 2, 30, 300)
  ),
  inverse.gaussian = density_family(
    function(y, p, d) ifelse(y > 0, (log(p$shape / 2 / pi / abs(y)^3) - p$shape * (y / p$mu - 1)^2 / y) / 2, -Inf),
    "amount", list(mu = 1.2, shape = 1.7), c(0, Inf), c(0.004, 0.03, 0.3, 5, 60, 500)
  ),
  beta = density_family(log_beta, "share", list(mu = 0.4, phi = 9), 0:1, c(1e-5, 1e-3, 0.1, 0.7, 0.79), unit = 1 / 35),
  beta_binomial = density_family(
    log_beta_binomial, "yes", list(mu = 0.3, phi = 60), c(0, Inf), c(0, 40, 900, 3900), TRUE
  ),
  zero_inflated_poisson = inflated_family(log_poisson, "count", list(mu = 3.2)),
  zero_inflated_negbinomial = inflated_family(log_negbinomial, "count", list(mu = 3.2, shape = 1.7)),
  zero_inflated_binomial = inflated_family(function(y, p, d) dbinom(y, d$k, p$mu, log = TRUE), "yes", list(mu = 0.3)),
  hurdle_poisson = hurdle_family(log_poisson, "count", list(mu = 0.3), c(0, 1, 10, 100), TRUE),
  hurdle_negbinomial = hurdle_family(log_negbinomial, "count", list(mu = 3.2, shape = 1.7), c(0, 1, 60, 600), TRUE),
  hurdle_gamma = hurdle_family(
    function(y, p, d) dgamma(y, p$shape, p$shape / p$mu, log = TRUE), "spent", list(mu = 2, shape = 1.7),
    c(1e-3, 5, 50, 350)
  ),
  hurdle_lognormal = hurdle_family(
    function(y, p, d) dlnorm(y, p$mu, p$sigma, log = TRUE), "spent", list(mu = 1.4, sigma = 0.7), c(0.1, 1, 30, 300)
  ),
  zero_inflated_beta = hurdle_family(
    log_beta, "covered", list(mu = 0.4, phi = 9), c(1e-3, 0.1, 0.7, 0.79), upper = 1, chance = "zi"
  ),
  zero_one_inflated_beta = density_family(
    log_zero_one_beta, "slider", list(mu = 0.4, phi = 9, zoi = 0.3, coi = 0.6), 0:1, NULL, has_atom = TRUE
  )
)

families_with <- function(addition) {
  names(Filter(function(about) addition %in% about$additions, family_catalogue()[names(reference_families)]))
}

# The log chance of the values above `lower` and up to `upper`, from whichever tail keeps its digits.
log_chance_between <- function(family, lower, upper, p, d) {
  if (!is.null(family$log_between)) {
    return(family$log_between(lower, upper, p, d))
  }
  tail <- function(y, is_lower) family$chance(y, p, d, lower.tail = is_lower, log.p = TRUE)
  is_low <- tail(lower, TRUE) < log(0.5)
  whole <- ifelse(is_low, tail(upper, TRUE), tail(lower, FALSE))
  whole + log(-expm1(ifelse(is_low, tail(lower, TRUE), tail(upper, FALSE)) - whole))
}

# Rows share cells, so that the sums are put to use.
family_table <- function(n = 40) {
  d <- transform(mixed_table(n), x = round(x) / 10, k = k + 4L, b = as.numeric(b))
  d <- transform(d, share = plogis(d$y), large = 2 + d$amount, spent = d$amount * (d$count > 0))
  transform(d, covered = d$share * (d$count > 0), slider = ifelse(d$count > 1, d$share, d$count))
}

family_formula <- function(name, additions = NULL, right = "x", ...) {
  additions <- c(additions, if (name %in% families_with("trials")) "trials(k)")
  left <- paste0(reference_families[[name]]$response, affixed(" | ", paste(additions, collapse = " + ")))
  bf(as.formula(paste(left, "~", right), globalenv()), ...)
}

# A fit whose one set of parameters is `p`, with the default links.
fixed_fit <- function(name, additions, p, d) {
  link <- family_catalogue()[[name]]$parameters$mu$links[1L]
  intercept <- sprintf("constant(%.17g)", link_functions(link)$linkfun(p$mu))
  formula <- family_formula(name, additions, "1", flist = p[-1L])
  fit(formula, d, name, set_prior(intercept, "Intercept"), chains = 1)
}

reference_mean <- function(reference, p, d) {
  if (!is.null(reference$quantile)) {
    return(mean(reference$quantile(ppoints(2e5), p, d)))
  }
  moment <- function(y) y * reference$density(y, p, d)
  if (reference$is_whole) {
    return(sum(moment(0:500)))
  }
  integrate(moment, reference$range[1L], reference$range[2L])$value + if (is.null(p$coi)) 0 else p$zoi * p$coi
}
