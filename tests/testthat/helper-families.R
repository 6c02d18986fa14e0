# Each family and link written with R's own functions. `p` holds the parameters, and `d` the rows.

inverse_links <- list(
  identity = identity, log = exp, inverse = function(x) 1 / x, sqrt = function(x) x^2, logm1 = function(x) 1 + exp(x),
  softplus = function(x) log1p(exp(x)), squareplus = function(x) (x + sqrt(x^2 + 4)) / 2, logit = plogis,
  probit = pnorm, probit_approx = function(x) plogis(0.07056 * x^3 + 1.5976 * x), cauchit = pcauchy,
  cloglog = function(x) -expm1(-exp(x)), softit = function(x) log1p(exp(x)) / (1 + log1p(exp(x)))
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
  exponential = reference_family("exp", "amount", function(p, d) list(1 / p$mu), list(mu = 2))
)

families_with <- function(addition) {
  names(Filter(function(about) addition %in% about$additions, family_catalogue()))
}

# The log chance of the values above `lower` and up to `upper`, from whichever tail keeps its digits.
log_chance_between <- function(family, lower, upper, p, d) {
  tail <- function(y, is_lower) family$chance(y, p, d, lower.tail = is_lower, log.p = TRUE)
  is_low <- tail(lower, TRUE) < log(0.5)
  whole <- ifelse(is_low, tail(upper, TRUE), tail(lower, FALSE))
  whole + log(-expm1(ifelse(is_low, tail(lower, TRUE), tail(upper, FALSE)) - whole))
}

# Rows share cells, so that the sums are put to use.
family_table <- function(n = 40) {
  d <- transform(mixed_table(n), x = round(x) / 10, k = k + 4L, b = as.numeric(b))
  transform(d, share = plogis(d$y), large = 2 + d$amount)
}

family_formula <- function(name, additions = NULL, right = "x", ...) {
  additions <- c(additions, if (name == "binomial") "trials(k)")
  left <- paste0(reference_families[[name]]$response, affixed(" | ", paste(additions, collapse = " + ")))
  bf(as.formula(paste(left, "~", right), globalenv()), ...)
}

# A fit whose one set of parameters is `p`, with the default links.
fixed_fit <- function(name, additions, p, d) {
  link <- family_catalogue()[[name]]$parameters$mu$links[1L]
  intercept <- sprintf("constant(%.17g)", make.link(link)$linkfun(p$mu))
  formula <- family_formula(name, additions, "1", flist = p[-1L])
  fit(formula, d, name, set_prior(intercept, "Intercept"), chains = 1)
}
