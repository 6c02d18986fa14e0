# Rows that make too many cells, and the models that passes must fit to them.

many_rows <- function(n = 3000) {
  transform(mixed_table(n, 2), b = as.numeric(b), o = NULL, x = replace(x, 5:9, NA), won = as.numeric(yes > 1))
}

local_few_cells <- function(env = parent.frame()) withr::local_options(suffbayes.max_cells = 500, .local_envir = env)

# Hands over the rows in so many parts, and starts again after its NULL.
cycling <- function(data, parts = 3L) {
  chunks <- split(data, ceiling(seq_len(nrow(data)) * parts / nrow(data)))
  given <- 0L
  function() {
    given <<- (given + 1L) %% (parts + 1L)
    if (given) chunks[[given]]
  }
}

by_passes <- function(...) {
  found <- fit(..., algorithm = "laplace")
  expect_identical(summary(found)$method, "passes")
  found
}

# Every family, with each link and addition that a database can compute.
pass_models <- function() {
  list(
    list(won ~ x * f + log(z), family = bernoulli()),
    list(yes | trials(k) + weights(w) ~ 0 + f + x, family = binomial("cloglog")),
    list(cbind(yes, k - yes) ~ x + factor(w) + h + offset(s), family = binomial(), contrasts = list(h = "contr.sum")),
    list(count | rate(z) ~ x + I(z > 2), family = poisson()),
    list(count ~ z + s, family = poisson("identity")),
    list(count ~ z + s, family = poisson("sqrt")),
    list(count ~ x + offset(log(z)), family = negbinomial("softplus")),
    list(bf(count | weights(w) ~ x + z, decomp = "QR"), family = negbinomial(), prior = prior(normal(0, 0.05))),
    list(amount ~ z + h, family = Gamma()),
    list(amount ~ x + offset(s), family = exponential(), prior = prior(constant(0.4), coef = x)),
    list(amount ~ x + h, family = weibull(), prior = set_prior("gamma(9, 3)", "shape", lb = 1.01)),
    list(count ~ x, family = poisson(), prior = prior(lognormal(0, 1), lb = 0.1)),
    list(bf(amount ~ x, sigma ~ z + offset(s)), family = gaussian("log")),
    list(bf(I(amount + 3) ~ z, sigma ~ z), family = lognormal("inverse")),
    list(bf(y | weights(w) ~ x + f + offset(s), sigma ~ z), family = gaussian()),
    list(bf(amount ~ h, sigma ~ x), family = lognormal()),
    list(bf(I(1e-4 * y) ~ x + f, nu = 4), family = student()),
    list(bf(I(1e4 * (amount - x)) ~ x, sigma ~ z), family = student())
  )
}

# The passes for a model, as its fit would get them.
passes_for <- function(data, formula, family, prior = NULL, contrasts = NULL) {
  arguments <- list(
    formula = formula, family = family, contrasts = contrasts, env = globalenv(), na_action = "na.omit", may_pass = TRUE
  )
  problem <- suppressMessages(specify(read_problem(data, arguments, 1L), prior))
  c(problem$passes(problem)$whole, list(start = plain_start(problem)$centre))
}

test_passes <- function(engine, upload) {
  test_that(paste(engine, "gives the sums that chunks give, for every family"), {
    local_few_cells()
    sources <- list(cycling(many_rows(1200)), upload(many_rows(1200)))
    for (arguments in pass_models()) {
      both <- lapply(sources, function(data) do.call(passes_for, c(list(data), arguments)))
      expect_within(both[[2L]]$start, both[[1L]]$start, 1e-6 * pmax(abs(both[[1L]]$start), 1e-3))
      sums <- lapply(both, function(passes) passes$expand(both[[1L]]$start))
      sizes <- sqrt(abs(diag(sums[[1L]]$information)))
      expect_within(sums[[2L]]$slope, sums[[1L]]$slope, 1e-4 * sizes)
      expect_within(sums[[2L]]$information, sums[[1L]]$information, 1e-3 * c(outer(sizes, sizes)))
      points <- both[[1L]]$start + outer(sin(seq_along(sizes)) / sizes, 0:2)
      rises <- Map(function(passes, own) passes$evaluate(points) - own$value, both, sums)
      expect_within(rises[[2L]], rises[[1L]], 1e-7)
    }
  })

  test_that(paste(engine, "fits a logistic regression by passes, or says what it lacks"), {
    local_few_cells()
    d <- transform(many_rows(), f = sub("p", "it's \\\\ 100%s", f))
    table <- upload(d)
    found <- suppressWarnings(by_passes(won ~ x + f, table, bernoulli(), flat("Intercept"), iter = 20000))
    truth <- glm(won ~ x + f, binomial(), d)
    errors <- sqrt(diag(vcov(truth)))
    expect_within(fixef(found)[, 1:2], c(coef(truth), errors), 0.025 * errors)
    expect_equal(nobs(found), nobs(truth))
    lacks <- function(formula, family, text) {
      expect_refusal(fit(formula, table, family, algorithm = "laplace"), text, "unsupported")
    }
    lacks(y | se(z, sigma = TRUE) ~ x, gaussian(), "`se()`")
    expect_identical(fit(bf(y ~ x, sigma ~ f), table, algorithm = "laplace")$method, "classes")
    lacks(won ~ x, bernoulli("probit"), "the link `probit`")
    lacks(amount | cens(b) ~ x, weibull(), "`cens()`")
    lacks(bf(count ~ x, shape ~ z), negbinomial(), "a formula for `shape`")
    wide_counts <- floor(1000 * z) ~ x
    expect_refusal(fit(wide_counts, table, negbinomial(), algorithm = "laplace"), "a count of each", "limit")
  })

  test_that(paste(engine, "fits a table whose first rows all have one response"), {
    local_few_cells()
    withr::local_seed(1)
    d <- data.frame(x = rnorm(40000), f = sample(letters[1:5], 40000, TRUE))
    d$won <- rbinom(40000, 1, plogis(d$x - 2))
    found <- by_passes(won ~ x + f, upload(d[order(d$won, d$f), ]), bernoulli(), iter = 20000)
    truth <- summary(glm(won ~ x + f, binomial(), d))$coefficients
    expect_within(fixef(found)[, 1:2], truth[, 1:2], 0.05 * truth[, 2L])
    expect_lt(found$passes$count, 12)
  })
}
