# Calibration cases for proportions, zeros, skewed responses, angles and categories; see helper-calibration.R.

further_priors <- list(
  positive = list("gamma(4, 3)", function() rgamma(1, 4, 3)),
  precision = list("gamma(9, 1)", function() rgamma(1, 9, 1)),
  chance = list("beta(3, 6)", function() rbeta(1, 3, 6)),
  slant = list("normal(0, 3)", function() rnorm(1, 0, 3))
)

# One of `reference_families`. `kinds` names the prior of each further parameter, and `random` takes their values
# after `mu`.
family_case <- function(name, kinds, random, groups = list(), rows = 36, link = NULL, ...) {
  link <- brmsfamily(name, link)$link
  values <- function(eta, second) c(list(mu = inverse_links[[link]](eta)), as.list(second))
  left <- if (reference_families[[name]]$response == "yes") "y | trials(k)" else "y"
  regression_case(
    as.formula(paste(left, "~ x + z", if (length(groups)) "+ (1 | a)")), rows,
    function(y, eta, second, d) reference_families[[name]]$density(y, values(eta, second), d, log = TRUE),
    function(eta, second, d) do.call(random, c(list(nrow(d)), values(eta, second))),
    groups, names(kinds), family = brmsfamily(name, link), design = function(d) transform(d, k = 8),
    second_prior = vapply(further_priors[kinds], `[[`, "", 1L),
    second_value = function(n) vapply(further_priors[kinds], function(own) own[[2L]](), 0), ...
  )
}

random_beta <- function(n, mu, phi) pmin(pmax(rbeta(n, mu * phi, (1 - mu) * phi), 1e-300), 1 - 1e-16)

random_skew_normal <- function(n, mu, sigma, alpha) {
  delta <- alpha / sqrt(1 + alpha^2)
  z <- delta * (abs(rnorm(n)) - sqrt(2 / pi)) + sqrt(1 - delta^2) * rnorm(n)
  mu + sigma * z / sqrt(1 - 2 * delta^2 / pi)
}

# Michael, Schucany and Haas (1976).
random_inverse_gaussian <- function(n, mu, shape) {
  w <- mu * rnorm(n)^2 / (2 * shape)
  larger <- mu * (1 + w + sqrt(w * (2 + w)))
  ifelse(runif(n) < mu / (mu + larger), larger, mu^2 / larger)
}

random_von_mises <- function(n, mu, kappa) {
  turns <- runif(100 * n, -pi, pi)
  (mu + turns[runif(100 * n) < exp(kappa * (cos(turns) - 1))][seq_len(n)] + pi) %% (2 * pi) - pi
}

number_cases <- function() {
  unless <- function(chance, y) y * (runif(length(y)) > chance)
  positive_counts <- function(n, mu, shape) {
    qnbinom(runif(n) * pnbinom(0, shape, mu = mu, lower.tail = FALSE), shape, mu = mu, lower.tail = FALSE)
  }
  slider <- function(n, mu, phi, zoi, coi) ifelse(runif(n) < zoi, rbinom(n, 1, coi), random_beta(n, mu, phi))
  # Nearer 0 or 1 than this, a double would round some responses.
  moderate <- function(...) {
    family_case(..., coefficient_prior = "normal(0, 0.2)", coefficient = function() rnorm(2, 0, 0.2))
  }
  grouped <- list(a = 1)
  list(
    beta = moderate("beta", c(phi = "precision"), random_beta),
    beta_binomial = family_case("beta_binomial", c(phi = "precision"), function(n, ...) {
      rbinom(n, 8, random_beta(n, ...))
    }, grouped),
    zeros_and_ones = moderate("zero_one_inflated_beta", c(phi = "precision", zoi = "chance", coi = "chance"), slider),
    inflated_poisson = family_case("zero_inflated_poisson", c(zi = "chance"), function(n, mu, zi) {
      unless(zi, rpois(n, mu))
    }, grouped),
    inflated_binomial = family_case("zero_inflated_binomial", c(zi = "chance"), function(n, mu, zi) {
      unless(zi, rbinom(n, 8, mu))
    }),
    hurdle_negbinomial = family_case("hurdle_negbinomial", c(shape = "positive", hu = "chance"), function(n, hu, ...) {
      unless(hu, positive_counts(n, ...))
    }),
    components = family_case("hurdle_lognormal", c(sigma = "positive", hu = "chance"), function(n, mu, sigma, hu) {
      unless(hu, rlnorm(n, mu, sigma))
    }, grouped),
    skew_normal = family_case("skew_normal", c(sigma = "positive", alpha = "slant"), random_skew_normal),
    # The responses bound `ndt`, but only where its likelihood is zero anyway.
    shifted = family_case("shifted_lognormal", c(sigma = "chance", ndt = "positive"), function(n, mu, sigma, ndt) {
      ndt + rlnorm(n, mu, sigma)
    }),
    exgaussian = family_case("exgaussian", c(sigma = "positive", beta = "positive"), function(n, mu, sigma, beta) {
      rnorm(n, mu, sigma) + beta * (rexp(n) - 1)
    }, grouped),
    kinked = family_case("asym_laplace", c(sigma = "positive", quantile = "chance"), function(n, mu, sigma, quantile) {
      mu + sigma * (rexp(n) / quantile - rexp(n) / (1 - quantile))
    }, grouped),
    inverse_gaussian = family_case("inverse.gaussian", c(shape = "positive"), random_inverse_gaussian, link = "log"),
    geometric = family_case("geometric", NULL, function(n, mu) rgeom(n, 1 / (1 + mu)), rows = 20),
    von_mises = family_case("von_mises", c(kappa = "precision"), random_von_mises)
  )
}

random_categories <- function(chances) apply(chances, 1L, function(p) sample(length(p), 1L, prob = p))

# Four categories, of which some may be empty. If it `is_specific`, `z` has an effect at each threshold.
ordinal_case <- function(name, link, rows, is_grouped = FALSE, is_specific = FALSE, has_disc = FALSE) {
  thresholds <- sprintf("b_Intercept[%d]", 1:3)
  specific <- if (is_specific) sprintf("bcs_z[%d]", 1:3)
  simulate <- function() {
    d <- data.frame(x = rnorm(rows, 1), z = seq_len(rows) %% 2, a = (seq_len(rows) - 1) %/% 6)
    truth <- setNames(rnorm(1 + has_disc + length(specific), 0, 0.5), c("b_x", if (has_disc) "b_disc_z", specific))
    centred <- rnorm(3, 0, 1.5)
    truth[thresholds] <- (if (name == "cumulative") sort(centred) else centred) + truth[["b_x"]] * mean(d$x)
    truth <- c(truth, if (is_grouped) simulate_groups("a", unique(d$a), 1))
    chances <- function(p) {
      mu <- p[["b_x"]] * d$x + if (is_grouped) p[sprintf("r_a[%d,Intercept]", d$a)] else 0
      steps <- outer(-mu, p[thresholds], `+`) - if (is_specific) outer(d$z, p[specific]) else 0
      ordinal_chances[[name]](steps * if (has_disc) exp(p[["b_disc_z"]] * d$z) else 1, inverse_links[[link]])
    }
    d$y <- random_categories(chances(truth))
    shown <- names(truth)[!startsWith(names(truth), "r_") | grepl("[0,", names(truth), fixed = TRUE)]
    list(data = d, truth = truth, quantities = function(p) {
      c(p[shown], log_lik = sum(log(chances(p)[cbind(seq_len(rows), d$y)])))
    })
  }
  formula <- as.formula(paste("y | thres(3) ~ x", if (is_specific) "+ cs(z)", if (is_grouped) "+ (1 | a)"))
  priors <- c(
    set_prior("normal(0, 0.5)", dpar = c("", if (has_disc) "disc")), set_prior("normal(0, 1.5)", "Intercept"),
    if (is_grouped) set_prior("normal(0, 0.7)", "sd")
  )
  formula <- if (has_disc) bf(formula, disc ~ 0 + z) else formula
  list(simulate = simulate, arguments = list(formula = formula, family = brmsfamily(name, link), prior = priors))
}

# Three categories, as counts of 5 or as shares.
nominal_case <- function(name, rows) {
  dpars <- c("muq", "mur")
  has_phi <- name == "dirichlet"
  simulate <- function() {
    d <- data.frame(x = scale(rnorm(rows), scale = FALSE), size = 5)
    truth <- setNames(rnorm(4, 0, 0.4), sprintf("b_%s_%s", dpars, rep(c("Intercept", "x"), each = 2)))
    truth <- c(truth, phi = if (has_phi) rgamma(1, 9, 1))
    chances <- function(p) softmax(cbind(p = 0, cbind(1, d$x) %*% matrix(p[names(truth)[1:4]], 2, byrow = TRUE)))
    draw <- function(p) if (has_phi) proportions(rgamma(3, truth[["phi"]] * p)) else rmultinom(1, 5, p)
    d$counts <- d$shares <- structure(t(apply(chances(truth), 1L, draw)), dimnames = list(NULL, c("p", "q", "r")))
    list(data = d, truth = truth, quantities = function(p) {
      c(p[names(truth)], log_lik = sum(nominal_densities[[name]](chances(p), d, p["phi"])))
    })
  }
  priors <- c(
    set_prior("normal(0, 0.4)", rep(c("b", "Intercept"), each = 2), dpar = rep(dpars, 2)),
    if (has_phi) set_prior("gamma(9, 1)", "phi")
  )
  formula <- as.formula(paste(nominal_responses[[name]], "~ x"))
  list(simulate = simulate, arguments = list(formula = formula, family = name, prior = priors))
}

category_cases <- function() {
  list(
    cumulative = ordinal_case("cumulative", "logit", 30, is_grouped = TRUE),
    cumulative_disc = ordinal_case("cumulative", "probit", 20, has_disc = TRUE),
    sequential = ordinal_case("cratio", "cloglog", 30, is_specific = TRUE),
    adjacent = ordinal_case("acat", "logit", 30, is_grouped = TRUE, is_specific = TRUE),
    multinomial = nominal_case("multinomial", 12),
    dirichlet = nominal_case("dirichlet", 12)
  )
}
