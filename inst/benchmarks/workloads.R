# The models and data that are timed. Each workload is a function, so that its data exist only while it runs.

# `estimators` are names from estimators.R, or named functions of the workload. `samplers` are names from samplers.R.
# With a `scale`, all get the priors of shared_priors(). `program` is the Stan program on sufficient statistics.
workload <- function(formula, data, family = gaussian(), estimators = NULL, ..., samplers = NULL, scale = NULL) {
  if (is.character(family)) {
    family <- brmsfamily(family)
  }
  w <- list(formula = formula, data = data, family = family, estimators = estimators, samplers = samplers, ...)
  if (is.null(scale)) w else c(w, list(scale = scale, prior = shared_priors(w, scale)))
}

# Priors that brms, rstanarm and the Stan programs can all be given.
shared_priors <- function(w, scale) {
  scales <- c(if (w$family$family %in% c("gaussian", "factor_model")) "sigma", if (has_groups(w)) "sd")
  locations <- if (!is.null(w$cov_by)) "b" else c(if (!is.call(w$formula[[2L]])) "b", "Intercept")
  priors <- set_prior(sprintf("normal(0, %g)", 10 * scale), locations)
  if (length(scales)) {
    priors <- c(priors, set_prior(sprintf("exponential(%g)", 1 / scale), scales))
  }
  if (w$family$family == "factor_model") c(priors, set_prior("normal(0, 1)", "loading")) else priors
}

has_groups <- function(w) "|" %in% all.names(w$formula)

packaged <- function(name, package) {
  found <- new.env()
  utils::data(list = name, package = package, envir = found)
  found[[name]]
}

# A workload for each pair of sizes, named by filling them into `label`.
sized <- function(label, make, rows, other, ...) {
  grid <- expand.grid(rows = rows, other = other)
  made <- Map(function(rows, other) function() make(rows, other, ...), grid$rows, grid$other)
  setNames(made, sprintf(label, count_label(grid$rows), count_label(grid$other)))
}

for_mixed <- c("lmer", "lme", "glmmTMB")
for_generalised_mixed <- c("glmmTMB", "glmer")
for_smooths <- c("bam, discrete", "gam")
on_rows <- c("brms", "rstanarm")
on_statistics <- "Stan, statistics"

linear_workloads <- c(
  sized("Linear, %s x %s", linear_workload, 10^(2:5), 10, samplers = c(on_rows, on_statistics)),
  sized("Linear, %s x %s", linear_workload, 1e6, 10, samplers = on_statistics),
  sized("Linear, %s x %s", linear_workload, 1e6, 20),
  sized("Linear, %s x %s", linear_workload, 1e3, 100, samplers = c(on_rows, on_statistics)),
  sized("Linear, %s x %s", linear_workload, 1e4, 100),
  sized("Linear, %s x %s", linear_workload, 1e3, 500),
  sized("Linear, %s x %s", linear_workload, 1e4, 500, samplers = on_statistics)
)

mixed_workloads <- c(
  sleepstudy = function() {
    data <- packaged("sleepstudy", "lme4")
    workload(Reaction ~ Days + (Days | Subject), data, gaussian(), for_mixed, samplers = on_rows, scale = 50)
  },
  sized("Intercepts, %s rows, %s groups", grouped_workload, 1e4, 5, samplers = on_statistics),
  sized("Intercepts, %s rows, %s groups", grouped_workload, 1e4, 250, samplers = c("brms", on_statistics)),
  sized("Intercepts, %s rows, %s groups", grouped_workload, 1e6, 1e4),
  sized("Slopes, %s rows, %s groups", grouped_workload, 1e6, 1e4, slopes = TRUE),
  Chem97 = function() {
    workload(score ~ gcsecnt + gender + (1 | lea / school), packaged("Chem97", "mlmRev"), gaussian(), for_mixed)
  },
  InstEval = function() {
    data <- packaged("InstEval", "lme4")
    workload(y ~ service + (1 | s) + (1 | d) + (1 | dept), data, gaussian(), c("lmer", "glmmTMB"))
  },
  star = function() {
    formula <- math ~ gr + sx + eth + cltype + (1 | id) + (1 | tch) + (1 | sch)
    workload(formula, na.omit(packaged("star", "mlmRev")[all.vars(formula)]), gaussian(), c("lmer", "glmmTMB"))
  }
)

generalised_workloads <- c(
  sized("Poisson, %s x %s", poisson_workload, 1e3, 10, samplers = on_rows),
  sized("Poisson, %s x %s", poisson_workload, 1e3, 100, samplers = "brms"),
  sized("Poisson, %s x %s", poisson_workload, 1e4, 10, samplers = "brms"),
  sized("Poisson, %s x %s", poisson_workload, 1e6, 10),
  `Insurance, 1,000,000 rows` = function() insurance_workload(1e6),
  sized("Logistic, %s x %s", uneven_workload, c(1e5, 1e6), 20, draw_outcomes, binomial(), c("glm", "bam")),
  `Logistic, 100,000 rows, 1,000 groups` = function() {
    uneven_workload(1e5, 5, draw_outcomes, binomial(), for_generalised_mixed, levels = 1e3)
  },
  Contraception = function() {
    formula <- use ~ age + urban + livch + (1 | district)
    data <- packaged("Contraception", "mlmRev")
    workload(formula, data, binomial(), for_generalised_mixed, samplers = on_rows, scale = 1)
  },
  VerbAgg = function() {
    formula <- r2 ~ Anger + Gender + btype + situ + (1 | id) + (1 | item)
    workload(formula, packaged("VerbAgg", "lme4"), binomial(), for_generalised_mixed)
  }
)

family_workloads <- c(
  sized("Negative binomial, %s x %s", uneven_workload, 1e5, 10, draw_counts, "negbinomial", c("glm.nb", "glmmTMB")),
  Salamanders = function() {
    data <- packaged("Salamanders", "glmmTMB")
    workload(count ~ spp + mined + (1 | site), data, "zero_inflated_poisson", "glmmTMB", samplers = "brms")
  },
  sized("Ratings, %s x %s", uneven_workload, 1e5, 10, draw_ratings, "cumulative", c("clm", "polr")),
  soup = function() {
    workload(SURENESS ~ PROD + (PROD | RESP), packaged("soup", "ordinal"), "cumulative", "clmm", samplers = "brms")
  },
  sized("Three categories, %s x %s", uneven_workload, 1e4, 5, draw_categories, "categorical", "multinom"),
  sized("Beta, %s x %s", uneven_workload, 1e4, 5, draw_shares, "beta", c("glmmTMB", "gam")),
  sized("Student, %s x %s", uneven_workload, 1e4, 5, draw_outliers, "student", c("glmmTMB", "gam")),
  `Median, 10,000 x 5` = function() {
    w <- uneven_workload(1e4, 5, draw_outliers, "asym_laplace", "rq")
    replace(w, "formula", list(bf(w$formula, quantile = 0.5)))
  },
  `Censored Weibull, 10,000 rows` = function() survival_workload(1e4),
  `A formula for sigma, 100,000 rows` = function() spread_workload(1e5)
)

term_workloads <- c(
  `mcycle, a smooth` = function() {
    workload(accel ~ s(times), packaged("mcycle", "MASS"), estimators = for_smooths, samplers = "brms")
  },
  `Two smooths, 1,000,000 rows` = function() curves_workload(1e6),
  `Ovary, AR(1) in groups` = function() {
    data <- transform(as.data.frame(packaged("Ovary", "nlme")), wave = sin(2 * pi * Time), Mare = as.character(Mare))
    workload(follicles ~ wave + ar(Time, Mare, cov = TRUE) + (1 | Mare), data, gaussian(), list(
      lme = function(w) nlme::lme(follicles ~ wave, w$data, ~ 1 | Mare, nlme::corAR1())
    ))
  },
  sized("Horseshoe, %s x %s", sparse_workload, 100, 200, samplers = "brms"),
  `airquality, mi()` = function() {
    formula <- bf(Temp ~ mi(Ozone) + Wind) + bf(Ozone | mi() ~ Wind) + set_rescor(FALSE)
    # brms's own defaults for a response with missing values differ between its versions.
    priors <- set_prior("normal(0, 100)", c("Intercept", "sigma"), resp = "Ozone")
    workload(formula, datasets::airquality, gaussian(), prior = priors, samplers = "brms", list(
      lavaan = function(w) lavaan::sem("Temp ~ Ozone + Wind; Ozone ~ Wind", w$data, missing = "ml")
    ))
  },
  `Loblolly, non-linear` = function() {
    priors <- set_prior(c("normal(100, 50)", "normal(0, 20)", "normal(-3, 1)"), nlpar = c("top", "first", "rate"))
    curve <- height ~ top + (first - top) * exp(-exp(rate) * age)
    formula <- bf(curve, top ~ (1 | Seed), first + rate ~ 1, nl = TRUE)
    workload(formula, datasets::Loblolly, gaussian(), prior = priors, samplers = "brms", list(
      nlme = function(w) nlme::nlme(curve, w$data, top + first + rate ~ 1, top ~ 1, start = c(100, -8, -3))
    ))
  },
  `faithful, a mixture` = function() {
    workload(waiting ~ 1, datasets::faithful, mixture(gaussian, gaussian), samplers = "brms", list(
      mclust = function(w) mclust::densityMclust(w$data$waiting, 2L, "V", plot = FALSE, verbose = FALSE)
    ))
  }
)

multivariate_workloads <- c(
  `Two groups, 10,000 rows` = function() two_group_workload(1e4, samplers = c(on_statistics, "Stan, rows")),
  `Factors, 500 rows, 10 items, 2 factors` = function() factor_workload(500, 10, 2, samplers = on_statistics),
  `Factors, 500 rows, 20 items, 5 factors` = function() factor_workload(500, 20, 5, samplers = on_statistics),
  `Factors, 2,000 rows, 100 items, 5 factors` = function() factor_workload(2000, 100, 5),
  `bfi, 5 factors` = function() item_workload(na.omit(packaged("bfi", "psychTools")[1:25]), 5)
)

workloads <- c(
  linear_workloads, mixed_workloads, generalised_workloads, family_workloads, term_workloads, multivariate_workloads
)

load_workload <- function(name) {
  set.seed(1)
  workloads[[name]]()
}
