shares_of <- function(name, concentrations) {
  setNames(
    proportions(rgamma(length(concentrations), concentrations)), sprintf("%s[%d]", name, seq_along(concentrations))
  )
}

climbed <- function(shares, steps) length(shares) * c(0, cumsum(shares))[steps + 1L]

test_that("a monotonic effect has the posterior of its definition, with whole numbers that skip one", {
  d <- transform(curve_table(), y = y + 0.5 * (k > 2))
  new <- rbind(d, transform(d[1L, ], k = 4))
  truth <- dense_posterior(
    d$y, function() c(tight_scales(), bsp_mok = rnorm(1), shares_of("simo_mok1", c(1, 2, 1, 3))),
    function(p) list(mean = p[[2L]] * climbed(p[3:6], new$k - 1), signal = matrix(1, 31, 31))
  )
  priors <- c(tight_priors(), prior(dirichlet(c(1, 2, 1, 3)), class = simo, coef = mok1))
  expect_dense_posterior(fit(y ~ 0 + Intercept + mo(k), d, prior = priors), truth, new)
  expect_dense_posterior(fit(y ~ 0 + Intercept + mo(k), in_chunks(d[order(d$k), ], 1:3), prior = priors), truth, new)
})

test_that("interactions have simplexes of their own, unless an id joins them", {
  d <- transform(curve_table(60), j = g %% 3)
  fitted <- quick_fit(y ~ mo(o) * f + mo(o):mo(j) + z, d)
  p <- as.matrix(fitted)[7L, ]
  mo <- function(name, steps) climbed(p[startsWith(names(p), paste0("simo_", name, "["))], steps)
  steps <- as.integer(d$o) - 1L
  wanted <- p[["b_Intercept"]] + p[["b_z"]] * d$z + p[["bsp_moo"]] * mo("moo1", steps) +
    (d$f == "q") * (p[["b_fq"]] + p[["bsp_moo:fq"]] * mo("moo:fq1", steps)) +
    p[["bsp_moo:moj"]] * mo("moo:moj1", steps) * mo("moo:moj2", d$j)
  expect_equal(posterior_linpred(fitted)[7L, ], wanted, ignore_attr = TRUE)
  expect_every_verb(fitted, d)
  expect_length(grep("^simo", variables(quick_fit(y ~ mo(o, id = "a") * z, d))), 3L)
  skip_if_not_installed("brms")
  rows <- function(table) sort(do.call(paste, table[nzchar(table$coef), c("class", "coef")]))
  for (formula in c(y ~ mo(o) * f + mo(o):mo(j) + z, y ~ z * mo(o, id = "a"), y ~ mo(o):f)) {
    expect_identical(rows(default_priors(formula, d)), rows(brms::get_prior(formula, d)))
  }
})

test_that("constant, even shares make it a slope", {
  d <- transform(curve_table(80), count = round(exp(y)))
  even <- fit(count ~ mo(g), d, poisson(), prior(constant(rep(0.2, 5)), class = simo), iter = 4000)
  linear <- fit(
    count ~ 0 + Intercept + I(g - 1), d, poisson(), prior(student_t(3, 0, 2.5), coef = Intercept), iter = 4000
  )
  expect_within(fixef(even)[, 1:2], fixef(linear)[, 1:2], 0.1 * fixef(linear)[, 2L])
})

test_that("data that rise and fall give both directions their weight", {
  d <- data.frame(k = rep(0:2, each = 8), y = rep(c(0, 2, 0), each = 8) + c(-0.3, 0.3))
  priors <- c(
    set_prior("normal(0, 1)"), set_prior("constant(0.6)", "sigma"), set_prior("normal(0, 100)", coef = "Intercept")
  )
  effect <- as.matrix(suppressWarnings(fit(y ~ 0 + Intercept + mo(k), d, prior = priors)), "bsp_mok")
  expect_within(mean(effect > 0), 0.5, 0.08)
})

test_that("it comes from a database, and has its prior", {
  d <- curve_table()
  drawn <- fit(y ~ 0 + mo(o), d, prior = c(tight_priors(), prior(dirichlet(2), class = simo)), sample_prior = "only")
  expect_quantiles(as.matrix(drawn, "simo_moo1[2]"), function(p) qbeta(p, 2, 4))
  expect_quantiles(posterior_epred(drawn, data.frame(o = "high")) / 3, qnorm)
  skip_if_not_installed("RSQLite")
  connection <- withr::local_db_connection(DBI::dbConnect(RSQLite::SQLite()))
  table <- dplyr::copy_to(connection, d[c("y", "k", "x")], "rows")
  priors <- c(tight_priors(), prior(normal(0, 1), class = Intercept))
  expect_same_posterior(fit(y ~ x + mo(k), d, prior = priors), fit(y ~ x + mo(k), table, prior = priors))
})

test_that("what has no steps is refused by name", {
  d <- curve_table()
  expect_refusal(fit(y ~ mo(x), d), "`mo(x)` must be an ordered factor or whole numbers", "data")
  expect_refusal(fit(y ~ mo(f), d), "ordered()")
  expect_refusal(fit(y ~ mo(o), d, prior = prior(dirichlet(c(1, 2)), class = simo)), "3 numbers", "prior")
  expect_refusal(fit(y ~ mo(o), d, prior = prior(normal(0, 1), class = simo)), "dirichlet()", "prior")
  expect_refusal(fit(y ~ (mo(o) | g), d), "Monotonic effects in this place", "unsupported")
  fitted <- quick_fit(y ~ mo(k) + mo(ordered(f)), d)
  expect_refusal(fitted(fitted, data.frame(k = 6, f = "p")), "`mo(k)` has the level `6`", "data")
  expect_refusal(fitted(fitted, data.frame(k = 1.5, f = "p")), "`1.5`", "data")
  expect_refusal(fitted(fitted, data.frame(k = 1, f = "r")), "`r`", "data")
})

test_that("an effect that other terms determine is refused under flat priors alone", {
  d <- transform(curve_table(60), m = as.integer(o), rating = cut(y, 3, FALSE))
  expect_refusal(fit(y ~ 0 + factor(m) + mo(m), d), "monotonic effect `mom`")
  expect_refusal(fit(rating ~ mo(o) * z + mo(m), d, cumulative()), "monotonic effect `mom`")
  expect_refusal(fit(list(y ~ 1, sigma ~ mo(o) + mo(m)), d), "monotonic effect `mom`")
  expect_true("bsp_mom" %in% variables(quick_fit(y ~ mo(o) + mo(m), d, prior = prior(normal(0, 1), coef = mom))))
})

test_that("mo() and me() are refused inside a function, unless they are the user's own", {
  d <- curve_table()
  expect_refusal(fit(y ~ I(mo(k)^2), d), "mo() is not supported inside another function: `I(mo(k)^2)`")
  expect_refusal(fit(y ~ me(x, w) + I(me(x, w)^2), d), "me() is not supported inside")
  me <- sqrt
  expect_equal(c(fixef(quick_fit(y ~ I(me(x)), d))), c(fixef(quick_fit(y ~ sqrt(x), d))))
})
