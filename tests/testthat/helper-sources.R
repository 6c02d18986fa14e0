# Models that statistics must serve, with priors that do not depend on how the rows were read.
source_models <- function() {
  scale <- function(...) c(prior(normal(0, 5), class = Intercept), if (...length()) set_prior("exponential(1)", c(...)))
  list(
    list(y ~ x * f + log(z) + b + I(k / w) + poly(s, 2, raw = TRUE), prior = scale("sigma")),
    list(y | weights(w) ~ x + factor(k) + offset(z) + (x + b | g) + (1 | h), prior = scale("sigma", "sd")),
    list(y | se(s) ~ f:x + (1 | h / g), prior = scale("sd")),
    list(list(y ~ x + (1 | g), sigma ~ f + w), prior = scale("sd")),
    list(amount ~ ifelse(f %in% c("p", "q"), x, 0) + pmax(z, 2), family = lognormal(), prior = scale("sigma")),
    list(cbind(y, y2) ~ x + f, cov_by = ~h, prior = scale("sigma")),
    list(
      cbind(y, y2, x, z) ~ 1,
      family = factor_model(1),
      prior = c(scale("sigma"), prior(normal(0, 1), class = loading))
    ),
    list(count | weights(w) ~ f + k + offset(log(z)) + (1 | g), family = poisson(), prior = scale("sd")),
    list(count ~ f * b + offset(w / 2), family = negbinomial(), prior = scale()),
    list(cbind(yes, k - yes) ~ f + I(x > 0), family = binomial(), prior = scale()),
    list(amount ~ h + offset(x), family = Gamma("log"), prior = scale()),
    list(
      bf(y ~ f + (1 | p | h), sigma ~ b + (1 | p | h)),
      prior = scale("sd") + set_prior("normal(0, 1)", "sd", dpar = "sigma")
    ),
    list(y | cens(b) + trunc(lb = -20, ub = z + 20) ~ f, family = student(), prior = scale("sigma")),
    list(bf(amount | subset(z > 1.5) ~ h, shape ~ b), family = weibull(), prior = scale()),
    list(count | rate(z) ~ f, family = poisson("sqrt"), prior = scale()),
    list(bf(count | rate(w) ~ f, shape ~ b), family = negbinomial(), prior = scale()),
    list(bf(y ~ f + z, decomp = "QR"), prior = scale("sigma") + prior(normal(0, 0.2)))
  )
}

# SQLite has no logical type, so `b` is a number.
source_table <- function() {
  transform(
    mixed_table(), y2 = replace(y2, 1:20, NA), x = replace(x, 15:25, NA), f = replace(f, 30, NA), b = as.numeric(b),
    o = NULL
  )
}

expect_model_from <- function(data, arguments, rows) {
  model <- function(data) suppressMessages(do.call(suff_model, c(arguments, list(data = data))))
  expect_same_density(model(rows), model(data))
}

# The tests that every database engine must pass. `upload` puts a data frame in the engine and gives its dbplyr table.
test_engine <- function(engine, upload) {
  test_that(paste(engine, "gives the statistics that the rows give"), {
    table <- upload(source_table())
    for (arguments in source_models()) {
      expect_model_from(table, arguments, source_table())
    }
    expect_message(
      stats <- suff_stats(y ~ x + f, dplyr::filter(table, k > 1), subset = z < 2.5),
      "Dropped.*`x`",
      class = "suffbayes_dropped_message"
    )
    expect_equal(nobs(stats), nrow(na.omit(subset(source_table(), k > 1 & z < 2.5, c(x, f)))))
    merged <- suppressMessages(c(
      suff_stats(y ~ x + f + (1 | g), table, subset = f == "q"),
      suff_stats(y ~ x + f + (1 | g), source_table(), subset = f != "q")
    ))
    expect_model_from(
      merged,
      list(y ~ x + f + (1 | g), prior = set_prior("normal(0, 1)", c("Intercept", "sd", "sigma"))),
      source_table()
    )
  })

  test_that(paste(engine, "keeps names and levels as text, and the digits of timestamps and integers"), {
    d <- data.frame(
      cars$dist, cars$speed + 1.7e9, c("it's", "x'); DROP TABLE t; --"), 2000000000L - 1:50 %% 7L,
      as.POSIXct(1.7e9 + (1:50)^2, origin = "1970-01-01")
    )
    names(d) <- c("stop \"ft\"", "select", "k%s", "big", "when")
    expect_model_from(
      upload(d),
      list(
        `stop "ft"` ~ select + `k%s` + big + when + I(`k%s` == "it's"):I(big %in% 2e9),
        prior = flat("Intercept", "sigma")
      ),
      d
    )
  })

  test_that(paste(engine, "takes a model with more products than a query has columns"), {
    withr::local_seed(1)
    d <- as.data.frame(matrix(rnorm(200 * 66), 200))
    expect_model_from(upload(d), list(V1 ~ ., prior = flat("Intercept", "sigma")), d)
  })

  test_that(paste(engine, "follows R at the edges of arithmetic and logic"), {
    d <- transform(source_table(), k = k - 3L, e = c(Inf, -Inf, 0, 2), ten = c(1000, 8, 0.001), w = w - 1)
    d$s[d$w == 0] <- Inf
    table <- upload(d)
    formulas <- list(
      y ~ I(k %% 3) + I(k %/% -2) + round(k / 2) + as.integer(-z * 3),
      y ~ I(k^0.5) + I(z^k) + I(x^0 * z),
      y ~ floor(log10(ten)):z + floor(log2(ten)) + I(log1p(z * 1e-18) * 1e18),
      y ~ I(e - e > -1 | k > 0) + exp(-1000 * abs(k)) + I(1 / k > 0):z + is.na(sin(e)),
      y ~ I(f %in% c("p", NA)) + I(k %in% seq(-1, 4000, 2)) + ifelse(x > 0, z > 2, k > 0),
      y | weights(w) ~ s + I(factor(k)) + as.character(4 * w + 6)
    )
    for (formula in formulas) {
      arguments <- list(formula, prior = set_prior("normal(0, 2)", c("b", "Intercept", "sigma")))
      suppressWarnings(expect_model_from(table, arguments, d))
    }
  })

  test_that(paste(engine, "refuses what it cannot do by name"), {
    table <- upload(source_table())
    expect_refusal(suff_stats(y ~ besselJ(z, 1), table), "besselJ(z, 1)", "unsupported")
    expect_refusal(suff_stats(y ~ scale(z), table), "depends on all the rows", "unsupported")
    expect_refusal(suff_stats(y ~ zz, table), "`zz`", "data")
    expect_refusal(suff_stats(y ~ 1, table, poisson()), "`y` must hold counts", "data")
    expect_refusal(fit_suff(y ~ 1, table, subset = k > 9), "no rows", "data")
    expect_refusal(suff_stats(y ~ I(f > "p"), table), "f > \"p\"", "unsupported")
    expect_refusal(suff_stats(y ~ I(z / b), table), "`I(z/b)` must hold finite", "data")
    expect_refusal(suff_stats(y ~ log(b), table), "`log(b)` must hold finite", "data")
    expect_equal(nobs(suff_stats(y ~ 1, table, subset = z / b > 2)), sum(with(source_table(), z / b > 2)))
    expect_message(suff_stats(y ~ sqrt(z - 2), table), paste("Dropped", sum(source_table()$z < 2), "rows"))
    withr::local_options(suffbayes.max_cells = 50)
    expect_refusal(suff_stats(count ~ f + z, table, poisson()), "`z` has", "limit")
  })
}

uploader <- function(connection) {
  force(connection)
  function(data) {
    name <- basename(tempfile("rows"))
    DBI::dbWriteTable(connection, name, data, row.names = FALSE)
    dplyr::tbl(connection, name)
  }
}
