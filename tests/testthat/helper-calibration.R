# Simulation-based calibration (Talts et al., 2018; Modrak et al., 2023). Parameters and data are drawn here, by code
# that shares nothing with the package. Among posterior draws, the rank of the truth must be uniform, for each
# parameter and for the joint log likelihood.

# A regression's truth and its log likelihood. `groups` maps each factor to its terms: 1, or 2 with a slope on x.
# `further` names any columns that `design` adds, which have coefficients too.
regression_case <- function(
  formula, rows, density, random, groups = list(), second = NULL, ..., design = function(d) d,
  coefficient_prior = "normal(0, 0.5)", coefficient = function() rnorm(2 + length(further), 0, 0.5),
  further = character(), second_prior = "gamma(4, 3)", second_value = function(n) rgamma(n, 4, 3)
) {
  columns <- c("x", "z", further)
  priors <- c(
    set_prior(coefficient_prior),
    prior(student_t(6, 0.5, 0.5), class = Intercept),
    if (length(groups)) prior(normal(0, 0.7), class = sd),
    if (2 %in% groups) prior(lkj(2), class = cor),
    if (!is.null(second)) set_prior(second_prior, class = second)
  )
  simulate <- function() {
    i <- seq_len(rows)
    d <- design(data.frame(
      x = rnorm(rows, 1), z = i %% 2, a = (i - 1) %/% 12, b = (i - 1) %/% 3, c = i %% 5, w = 1, n = 4,
      s = runif(rows, 0.3, 1)
    ))
    slopes <- coefficient()
    truth <- c(
      b_Intercept = 0.5 + 0.5 * rt(1, 6) - sum(slopes * vapply(d[columns], mean, 0)),
      setNames(slopes, paste0("b_", columns))
    )
    if (!is.null(second)) {
      truth[second] <- second_value(length(second))
    }
    for (g in names(groups)) {
      truth <- c(truth, simulate_groups(g, unique(d[[g]]), groups[[g]]))
    }
    predictor <- function(p) {
      eta <- p[["b_Intercept"]]
      for (column in columns) {
        eta <- eta + p[[paste0("b_", column)]] * d[[column]]
      }
      for (g in names(groups)) {
        eta <- eta +
          p[sprintf("r_%s[%d,Intercept]", g, d[[g]])] +
          if (groups[[g]] == 2) p[sprintf("r_%s[%d,x]", g, d[[g]])] * d$x else 0
      }
      unname(eta)
    }
    d$y <- random(predictor(truth), truth[second], d)
    shown <- !startsWith(names(truth), "r_") | grepl("[0,", names(truth), fixed = TRUE)
    list(data = d, truth = truth, quantities = function(p) {
      c(p[names(truth)[shown]], log_lik = sum(density(d$y, predictor(p), p[second], d)))
    })
  }
  list(simulate = simulate, arguments = list(formula = formula, prior = priors, ...))
}

simulate_groups <- function(g, levels, terms) {
  sd <- abs(rnorm(terms, 0, 0.7))
  first <- rnorm(length(levels))
  values <- c(sd[1], sd[1] * first)
  names(values) <- c(sprintf("sd_%s__Intercept", g), sprintf("r_%s[%d,Intercept]", g, levels))
  if (terms == 2) {
    rho <- 2 * rbeta(1, 2, 2) - 1
    slopes <- c(sd[2], rho, sd[2] * (rho * first + sqrt(1 - rho^2) * rnorm(length(levels))))
    values <- c(
      values,
      setNames(slopes, c(sprintf(c("sd_%s__x", "cor_%s__Intercept__x"), g), sprintf("r_%s[%d,x]", g, levels)))
    )
  }
  values
}

normal_case <- function(formula, rows, ..., second = "sigma", spread = function(sigma, d) sigma) {
  regression_case(
    formula, rows, function(y, eta, sigma, d) dnorm(y, eta, spread(sigma, d), log = TRUE),
    function(eta, sigma, d) rnorm(length(eta), eta, spread(sigma, d)), second = second, ...
  )
}

binomial_case <- function(formula, rows, link, trials, ...) {
  inverse <- binomial(link)$linkinv
  regression_case(
    formula,
    rows,
    function(y, eta, second, d) dbinom(y, trials, inverse(eta), log = TRUE),
    function(eta, second, d) rbinom(length(eta), trials, inverse(eta)),
    family = if (trials == 1) bernoulli(link) else binomial(link),
    ...
  )
}

poisson_case <- function(formula, rows, ...) {
  regression_case(
    formula, rows, function(y, eta, second, d) dpois(y, d$s * exp(eta), log = TRUE),
    function(eta, second, d) rpois(length(eta), d$s * exp(eta)), family = poisson(), ...
  )
}

# Effects on the mean and on the log of sigma, correlated, in groups of three rows.
location_scale_case <- function() {
  simulate <- function() {
    d <- data.frame(a = rep(0:11, each = 3))
    effects <- simulate_groups("a", 0:11, 2)
    names(effects) <- sub("__x$", "__sigma_Intercept", sub("^r_a(.*),x", "r_a__sigma\\1,Intercept", names(effects)))
    truth <- c(b_Intercept = rnorm(1), b_sigma_Intercept = rnorm(1), effects)
    moments <- function(p) {
      list(
        mean = p[["b_Intercept"]] + p[sprintf("r_a[%d,Intercept]", d$a)],
        sd = exp(p[["b_sigma_Intercept"]] + p[sprintf("r_a__sigma[%d,Intercept]", d$a)])
      )
    }
    d$y <- do.call(rnorm, c(36, moments(truth)))
    shown <- names(truth)[!startsWith(names(truth), "r_") | grepl("[0,", names(truth), fixed = TRUE)]
    list(data = d, truth = truth, quantities = function(p) {
      c(p[shown], log_lik = sum(do.call(dnorm, c(list(d$y), moments(p), log = TRUE))))
    })
  }
  priors <- set_prior("normal(0, 1)", "Intercept", dpar = c("", "sigma")) +
    set_prior("normal(0, 0.7)", "sd", dpar = c("", "sigma")) + set_prior("lkj(2)", "cor")
  list(simulate = simulate, arguments = list(formula = bf(y ~ (1 | p | a), sigma ~ (1 | p | a)), prior = priors))
}

# Times beyond 3 are censored there.
censored_case <- function() {
  scale <- function(eta, shape) exp(eta - lgamma(1 + 1 / shape))
  density <- function(y, eta, shape, d) {
    ifelse(y >= 3, pweibull(3, shape, scale(eta, shape), FALSE, TRUE), dweibull(y, shape, scale(eta, shape), TRUE))
  }
  random <- function(eta, shape, d) pmin(rweibull(length(eta), shape, scale(eta, shape)), 3)
  regression_case(y | cens(y >= 3) ~ x + z + (1 | b), 36, density, random, list(b = 1), "shape", family = weibull())
}

unequal_case <- function() {
  simulate <- function() {
    d <- data.frame(z = rep(0:1, 15), a = rep(0:5, each = 5))
    truth <- c(b_Intercept = rnorm(1), b_sigma_z = rnorm(1, 0, 0.5), simulate_groups("a", 0:5, 1))
    truth[["b_sigma_Intercept"]] <- rnorm(1, 0, 0.5) - truth[["b_sigma_z"]] / 2
    moments <- function(p) {
      list(
        mean = p[["b_Intercept"]] + p[sprintf("r_a[%d,Intercept]", d$a)],
        sd = exp(p[["b_sigma_Intercept"]] + p[["b_sigma_z"]] * d$z)
      )
    }
    d$y <- do.call(rnorm, c(30, moments(truth)))
    list(data = d, truth = truth, quantities = function(p) {
      c(p[names(truth)[c(1:4, 10)]], log_lik = sum(do.call(dnorm, c(list(d$y), moments(p), log = TRUE))))
    })
  }
  priors <- c(
    prior(normal(0, 1), class = Intercept),
    prior(normal(0, 0.7), class = sd),
    set_prior("normal(0, 0.5)", class = c("b", "Intercept"), dpar = "sigma")
  )
  list(simulate = simulate, arguments = list(formula = list(y ~ (1 | a), sigma ~ z), prior = priors))
}

# `covariance` builds the covariance from named parameters, and `draw` gives those other than the means and SDs.
multivariate_case <- function(items, rows, draw, covariance, priors, ..., ranked = function(p, drawn) p[drawn]) {
  y <- paste0("y", seq_len(items))
  simulate <- function() {
    own <- draw()
    truth <- c(
      setNames(rnorm(items), sprintf("b_%s_Intercept", y)),
      setNames(rgamma(items, 8, 10), paste0("sigma_", y)),
      own
    )
    values <- t(truth[seq_len(items)] + t(matrix(rnorm(rows * items), rows) %*% chol(covariance(truth, y))))
    values[1:5, 1] <- NA
    log_lik <- function(p) {
      part <- function(rows, seen) {
        root <- chol(covariance(p, y)[seen, seen])
        residuals <- backsolve(root, t(values[rows, seen]) - p[sprintf("b_%s_Intercept", y)][seen], transpose = TRUE)
        -sum(residuals^2) / 2 - ncol(residuals) * sum(log(diag(root)))
      }
      part(1:5, -1) + part(-(1:5), TRUE)
    }
    list(
      data = setNames(as.data.frame(values), y),
      truth = truth,
      quantities = function(p) {
        c(p[c("b_y1_Intercept", "sigma_y1", "sigma_y2")], ranked(p, names(own)), log_lik = log_lik(p))
      }
    )
  }
  priors <- c(prior(normal(0, 1), class = Intercept), prior(gamma(8, 10), class = sigma), priors)
  list(
    simulate = simulate,
    arguments = list(formula = as.formula(sprintf("cbind(%s) ~ 1", toString(y))), prior = priors, ...)
  )
}

full_covariance_case <- function() {
  names <- c("rescor__y1__y2", "rescor__y1__y3", "rescor__y2__y3")
  correlation <- function(r) matrix(c(1, r[1], r[2], r[1], 1, r[3], r[2], r[3], 1), 3)
  # LKJ(2) is proportional to the determinant, so it can be drawn by rejection.
  draw <- function() {
    repeat {
      r <- runif(3, -1, 1)
      if (runif(1) < det(correlation(r))) return(setNames(r, names))
    }
  }
  multivariate_case(
    3, 60, draw, function(p, y) correlation(p[names]) * tcrossprod(p[paste0("sigma_", y)]),
    prior(lkj(2), class = rescor)
  )
}

exploratory_case <- function() {
  names <- sprintf("loading[y%d,F%d]", 1:6, rep(1:2, each = 6))
  shared <- function(p) tcrossprod(matrix(p[names], 6))
  multivariate_case(
    6,
    60,
    function() setNames(rnorm(12), names),
    function(p, y) shared(p) + diag(p[paste0("sigma_", y)]^2),
    prior(normal(0, 1), class = loading),
    family = factor_model(2),
    ranked = function(p, drawn) {
      c(shared_1_1 = shared(p)[1, 1], shared_1_2 = shared(p)[1, 2], shared_6_6 = shared(p)[6, 6])
    }
  )
}

confirmatory_case <- function() {
  names <- c(sprintf("loading[y%d,%s]", 1:6, rep(c("f", "g"), each = 3)), "factor_cor[f,g]")
  covariance <- function(p, y) {
    loadings <- p[names[1:6]] * cbind(rep(1:0, each = 3), rep(0:1, each = 3))
    loadings %*% matrix(c(1, p[[names[7]]], p[[names[7]]], 1), 2) %*% t(loadings) + diag(p[paste0("sigma_", y)]^2)
  }
  draw <- function() setNames(c(abs(rnorm(1)), rnorm(2), abs(rnorm(1)), rnorm(2), 2 * rbeta(1, 2, 2) - 1), names)
  priors <- c(prior(normal(0, 1), class = loading), prior(lkj(2), class = factor_cor))
  # Which item fixes a factor's sign depends on the data, so the ranks are taken with the first one positive.
  ranked <- function(p, drawn) {
    signs <- sign(p[drawn[c(1, 4)]])
    p[drawn] * c(rep(signs, each = 3), prod(signs))
  }
  family <- factor_model(f = ~ y1 + y2 + y3, g = ~ y4 + y5 + y6)
  multivariate_case(6, 60, draw, covariance, priors, family = family, ranked = ranked)
}

# A case for one of the sampler's kernels, which `is_used` must find in most of its fits. One that `settles` leaves
# `warmup` unset, so that warm-up may end early.
kernel_case <- function(case, is_used, settles = FALSE) c(case, list(is_used = is_used, settles = settles))

kernel_cases <- function() {
  is_local <- function(fit) fit$method == "local"
  # Models with group effects that are sampled have no other steered moves.
  is_kicked <- function(fit) fit$steered > 0.4
  has_settled <- function(fit) fit$warmed < fit$settings$warmup
  # About 40 events.
  rare <- regression_case(
    y ~ x + z + offset(rarity), 2500, function(y, eta, second, d) dbinom(y, 1, plogis(eta + d$rarity), log = TRUE),
    function(eta, second, d) rbinom(length(eta), 1, plogis(eta + d$rarity)), family = bernoulli(),
    design = function(d) transform(d, x = rexp(nrow(d)), rarity = -4.7)
  )
  amounts <- regression_case(
    y ~ x + z, 2500, function(y, eta, shape, d) dgamma(y, shape, shape / exp(eta), log = TRUE),
    function(eta, shape, d) rgamma(length(eta), shape, shape / exp(eta)), second = "shape", family = Gamma("log")
  )
  counts <- poisson_case(y ~ x + z + offset(log(s)) + (1 | a), 480, groups = list(a = 1))
  wide <- normal_case(
    y ~ x + z + u + v + xz + (1 | a) + (x | c), 48, groups = list(a = 1, c = 2), further = c("u", "v", "xz"),
    design = function(d) transform(d, u = rnorm(nrow(d)), v = a / 2, xz = x * z), control = list(crossed = "blocks")
  )
  list(
    local_rare = kernel_case(rare, is_local),
    local_gamma = kernel_case(amounts, function(fit) is_local(fit) && has_settled(fit), settles = TRUE),
    local_ratings = kernel_case(ordinal_case("cumulative", "logit", 2500), is_local),
    kicked = kernel_case(counts, is_kicked),
    crossed_halves = kernel_case(wide, function(fit) fit$method == "crossed"),
    settled = kernel_case(normal_case(y ~ x + z + (1 | b), 48, groups = list(b = 1)), has_settled, settles = TRUE)
  )
}

calibration_cases <- function() {
  far_from_zero <- function(d) transform(d, x = 2 + d$x / 4)
  models <- list(
    linear = normal_case(y ~ x + z, 6),
    # A flat prior on a location calibrates for any fixed truth.
    linear_flat = normal_case(y ~ x + z, 6, coefficient_prior = "", coefficient = function() c(1, -1)),
    linear_bounded = normal_case(y ~ x + z, 8, coefficient_prior = "exponential(2)", coefficient = function() {
      rexp(2, 2)
    }),
    grouped = normal_case(y ~ x + z + (x | a), 48, groups = list(a = 2)),
    grouped_steered = normal_case(y ~ x + z + (x | a), 480, groups = list(a = 2)),
    grouped_far = normal_case(y ~ x + z + (x | a), 48, groups = list(a = 2), design = far_from_zero),
    nested = normal_case(y ~ x + z + (1 | a) + (1 | b), 48, groups = list(a = 1, b = 1)),
    crossed_dense = normal_case(y ~ x + z + (1 | a) + (x | c), 48, groups = list(a = 1, c = 2)),
    crossed_blocks = normal_case(
      y ~ x + z + (1 | a) + (1 | b) + (x | c), 48, groups = list(a = 1, b = 1, c = 2),
      control = list(crossed = "blocks")
    ),
    known_errors = normal_case(
      y | se(s) ~ x + z + (1 | b), 24, groups = list(b = 1), second = NULL, spread = function(sigma, d) d$s
    ),
    errors_and_sigma = normal_case(y | se(s, sigma = TRUE) ~ x + z, 24, spread = function(sigma, d) {
      sqrt(sigma^2 + d$s^2)
    }),
    unequal_variances = unequal_case(),
    lognormal = regression_case(
      y ~ x + z, 10, function(y, eta, sigma, d) dlnorm(y, eta, sigma, log = TRUE),
      function(eta, sigma, d) rlnorm(length(eta), eta, sigma), second = "sigma", family = lognormal()
    ),
    poisson = poisson_case(y ~ x + z + offset(log(s)), 30),
    poisson_nested = poisson_case(y ~ x + z + offset(log(s)) + (1 | a) + (1 | b), 48, groups = list(a = 1, b = 1)),
    logit_slopes = binomial_case(y ~ x + z + (x | a), 60, "logit", 1, groups = list(a = 2)),
    logit_far = binomial_case(
      y | trials(n) ~ x + z + (x | a), 60, "logit", 4, groups = list(a = 2), design = far_from_zero
    ),
    probit_crossed = binomial_case(
      y | trials(n) ~ x + z + (1 | a) + (1 | c), 36, "probit", 4, groups = list(a = 1, c = 1)
    ),
    cloglog = binomial_case(y | trials(n) ~ x + z, 20, "cloglog", 4),
    negbinomial = regression_case(
      y ~ x + z + (1 | a), 48, function(y, eta, shape, d) dnbinom(y, shape, mu = exp(eta), log = TRUE),
      function(eta, shape, d) rnbinom(length(eta), shape, mu = exp(eta)), list(a = 1), "shape", family = negbinomial()
    ),
    gamma = regression_case(
      y ~ x + z,
      20,
      function(y, eta, shape, d) dgamma(y, shape, shape / exp(eta), log = TRUE),
      function(eta, shape, d) rgamma(length(eta), shape, shape / exp(eta)),
      second = "shape",
      family = Gamma("log")
    ),
    student = regression_case(
      bf(y ~ x + z + (1 | b), nu = 3), 36, function(y, eta, sigma, d) dscaled_t(y, 3, eta, sigma, log = TRUE),
      function(eta, sigma, d) eta + sigma * rt(length(eta), 3), list(b = 1), "sigma", family = student()
    ),
    censored = censored_case(),
    truncated = regression_case(
      y | trunc(lb = 1) ~ x + z, 20, function(y, eta, second, d) dpois(y, exp(eta), TRUE) - log(-expm1(-exp(eta))),
      function(eta, second, d) qpois(runif(length(eta), exp(-exp(eta))), exp(eta)), family = poisson()
    ),
    location_scale = location_scale_case(),
    multivariate = full_covariance_case(),
    exploratory = exploratory_case(),
    confirmatory = confirmatory_case()
  )
  c(models, number_cases(), category_cases(), kernel_cases())
}

# A replicates x quantities matrix of ranks, spread over (0, 1).
calibration_ranks <- function(case, replicates, seed = 1, cores = 1) {
  one <- function(replicate) {
    set.seed(seed * 1e5 + replicate)
    simulated <- case$simulate()
    settings <- list(data = simulated$data, chains = 2, iter = 300 + 25 * 12, warmup = 300, thin = 12, cores = 1)
    if (isTRUE(case$settles)) {
      # The default, half of `iter`, is the same number.
      settings$warmup <- NULL
    }
    fit <- suppressMessages(suppressWarnings(do.call(fit_suff, c(case$arguments, settings))))
    draws <- as.matrix(fit)
    truth <- simulated$quantities(simulated$truth)
    ranks <- (rowSums(apply(draws, 1, simulated$quantities) < truth) + runif(length(truth))) / (nrow(draws) + 1)
    structure(ranks, is_used = is.null(case$is_used) || case$is_used(fit))
  }
  ranks <- parallel::mclapply(seq_len(replicates), one, mc.cores = cores)
  used <- sum(unlist(lapply(ranks, attr, "is_used")))
  if (!is.null(case$is_used) && used < 0.7 * replicates) {
    stop("Only ", used, " of ", replicates, " replicates used the kernel that the case is for.")
  }
  do.call(rbind, ranks)
}

# Kolmogorov-Smirnov tests of the ranks, which find bias, and of their distance from the middle, which find a
# posterior that is too wide or too narrow. The smallest p-value is multiplied by the number of tests.
uniformity_p <- function(ranks) {
  p <- apply(cbind(ranks, abs(2 * ranks - 1)), 2, function(u) ks.test(u, "punif")$p.value)
  min(1, length(p) * min(p))
}
