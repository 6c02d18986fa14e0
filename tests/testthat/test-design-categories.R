test_that("categories without an order have the posterior, the means and the log likelihood of their definitions", {
  d <- category_table()
  priors <- c(set_prior("student_t(5, 0.4, 2)", "Intercept"), set_prior("normal(0.1, 0.6)"))
  for (name in names(nominal_densities)) {
    for (refcat in c("p", "q", NA)) {
      own <- setdiff(c("p", "q", "r"), refcat)
      scores <- function(p) {
        vapply(c("p", "q", "r"), FUN.VALUE = d$x, function(level) {
          b <- c(named_like(p, paste0("^b_mu", level)), 0, 0)
          if (level == "r") b[[1]] + b[[2]] * d$z else (b[[1]] + b[[2]] * d$x + d$s) * (level %in% own)
        })
      }
      log_liks <- function(p) d$s * nominal_densities[[name]](softmax(scores(p)), d, p["phi"])
      formula <- nominal_formula(name, "x + offset(s)", mur ~ z, weighted = TRUE)
      arguments <- list(formula, d, list(family = name, refcat = refcat), priors)
      expect_density(do.call(suff_model, arguments), label = paste(name, refcat), function(p) {
        sum(log_liks(p)) + log_prior("student_t(5, 0.4, 2)", colMeans(scores(p))[own] - mean(d$s) * (own != "r")) +
          log_prior("normal(0.1, 0.6)", named_like(p, "_[xz]$")) + log_prior("gamma(0.01, 0.01)", named_like(p, "phi"))
      })
      f <- do.call(quick_fit, arguments)
      p <- as.matrix(f)[1, ]
      expect_equal(c(log_lik(f, draw_ids = 1)), unname(log_liks(p)))
      trials <- if (name == "multinomial") d$size else 1
      expect_equal(posterior_epred(f, draw_ids = 1)[1, , ], softmax(scores(p)) * trials)
      expect_equal(posterior_linpred(f, draw_ids = 1)[1, , ], scores(p)[, own], ignore_attr = TRUE)
    }
  }
})

test_that("new counts and shares have their distributions", {
  withr::local_seed(1)
  d <- category_table()
  priors <- set_prior(c("constant(0.5)", "constant(-1)"), "Intercept", dpar = c("muq", "mur"))
  chances <- c(softmax(cbind(0, 0.5, -1)))
  counts <- posterior_predict(fit(nominal_formula("multinomial", "1"), d, multinomial(), priors), data.frame(size = 9))
  shares <- posterior_predict(fit(bf(shares ~ 1, phi = 2), d, dirichlet(), priors), d[1, ])
  expect_identical(unique(rowSums(counts)), 9)
  for (k in 1:3) {
    expect_within(ecdf(counts[, 1, k])(0:8), pbinom(0:8, 9, chances[k]), 0.03)
    expect_quantiles(shares[, 1, k], function(p) qbeta(p, 2 * chances[k], 2 - 2 * chances[k]))
  }
})

test_that("categories agree with nnet, from cells and from local statistics", {
  skip_if_not_installed("nnet")
  theirs <- nnet::multinom(Type ~ Infl + Cont, housing(), Freq, trace = FALSE)
  ours <- fit(Type | weights(Freq) ~ Infl + Cont, housing(), categorical())
  names <- paste0("mu", outer(rownames(coef(theirs)), gsub("[()]", "", colnames(coef(theirs))), paste, sep = "_"))
  expect_within(fixef(ours)[names, 1], coef(theirs), 0.15 * fixef(ours)[names, 2])
  d <- mixed_table(30000)
  ours <- fit(f ~ y + z, d, categorical())
  theirs <- nnet::multinom(f ~ y + z, d, trace = FALSE, reltol = 1e-12)
  expect_identical(ours$method, "local")
  expect_within(fixef(ours)[c(1, 3, 4, 2, 5, 6), 1], t(coef(theirs)), 0.1 * fixef(ours)[c(1, 3, 4, 2, 5, 6), 2])
  expect_within(fixef(ours)[c(1, 3, 4, 2, 5, 6), 2] / sqrt(diag(vcov(theirs))), 1, 0.06)
})

test_that("the parameters and default priors of categories are brms's", {
  skip_if_not_installed("brms")
  d <- transform(category_table(), f = paste0(f, c("_1", " b")[1 + (f == "q")]), kind = ordered(rating))
  rows <- function(table) {
    table <- table[nzchar(table$prior) | nzchar(table$coef) | table$class == "delta", ]
    sort(do.call(paste, as.list(table)[c("class", "coef", "group", "dpar", "prior")]))
  }
  cases <- list(
    list(kind ~ x + (x | g), brms::cumulative()),
    list(brms::bf(rating ~ x + cs(o) + (cs(x) | g) + (z | h) + (cs(1) | k), disc ~ z), brms::acat("probit")),
    list(rating | thres(5) ~ x, brms::cratio(threshold = "sum_to_zero")),
    list(rating | thres(gr = h) ~ x, brms::cumulative(threshold = "equidistant")),
    list(rating | thres(4, h) ~ x, brms::sratio()),
    list(brms::bf(f ~ x + (1 | a | g), mur1 ~ z), brms::categorical()),
    list(k ~ x, brms::categorical(refcat = "3")),
    list(counts | trials(size) ~ x + (1 | g), brms::multinomial(refcat = NA)),
    list(brms::bf(shares ~ x, phi ~ z), brms::dirichlet())
  )
  for (case in cases) {
    theirs <- brms::get_prior(case[[1L]], d, case[[2L]])
    expect_identical(rows(default_priors(case[[1L]], d, case[[2L]])), rows(theirs))
    if (!anyNA(case[[2L]]$refcat)) {
      models <- list(suff_model(case[[1L]], d, case[[2L]], theirs), suff_model(case[[1L]], d, case[[2L]]))
      x <- points_near_start(models[[1L]])[[1L]]
      expect_equal(models[[1L]]$log_density(x), models[[2L]]$log_density(x))
    }
  }
  expect_identical(brms::make_standata(rating ~ x, d, acat(threshold = "equidistant"))$nthres, 3L)
  expect_match(brms::make_stancode(f ~ x, d, categorical(refcat = "r_1")), "b_mup1")
})

test_that("categories mean the same from rows, chunks, merged statistics and a database", {
  d <- transform(category_table(200), kind = ordered(letters[rating], letters[c(1:2, 26, 3:4)]))
  d <- cbind(d, d$counts, share = d$shares)
  table <- uploader(local_sqlite())(Filter(Negate(is.matrix), d))
  cases <- list(
    list(rating | thres(gr = h) + weights(w) ~ x, "cumulative"), list(ordered(rating) ~ cs(x) + (1 | h), "sratio"),
    list(f | weights(w) ~ x + (1 | h), "categorical"), list(k ~ h, "categorical"),
    list(cbind(p, q, r) | trials(size) + weights(w) ~ x, "multinomial"),
    list(bf(cbind(share.p, share.q, share.r) ~ x, phi ~ h), "dirichlet"), list(kind ~ x, "acat")
  )
  sorted <- d[order(-d$rating, d$f), ]
  for (case in cases) {
    model <- function(data) suppressMessages(suff_model(case[[1L]], data, case[[2L]]))
    parts <- lapply(split(sorted, rep(1:4, each = 50)), suff_stats, formula = case[[1L]], family = case[[2L]])
    sources <- c(list(in_chunks(sorted, rep(1:5, each = 40)), do.call(c, parts)), if (case[[2L]] != "acat") list(table))
    for (source in sources) {
      expect_same_density(model(d), model(source))
    }
  }
  many <- suff_stats(Sat ~ Infl + Cont, housing()[rep(1:72, 100 * housing()$Freq), ], cumulative())
  expect_identical(nrow(many$summary$cells), 18L)
  expect_refusal(fit(f ~ x, table, cumulative()), "ordered factor", "data")
  expect_refusal(fit(cbind(p, q, r) | trials(size + 1) ~ x, table, multinomial()), "the number of trials", "data")
})

test_that("a response or a term that does not suit its categories is named", {
  d <- category_table()
  expect_refusal(fit(f ~ x, d, cumulative()), "categorical()", "data")
  expect_refusal(fit(I(rating - 1) ~ x, d, sratio()), "whole numbers from 1", "data")
  expect_refusal(fit(rating | thres(2) ~ x, d, sratio()), "thres()", "data")
  expect_refusal(fit(rating | thres(k + 3) ~ x, d, sratio()), "one number of thresholds", "data")
  expect_refusal(fit(rating ~ 0 + x, d, acat()), "intercepts", "formula")
  expect_refusal(fit(rating ~ x, d[d$rating == 1, ], acat()), "two categories", "data")
  expect_refusal(fit(I(100 * rating) ~ x, d, acat()), "the limit is 250", "limit")
  expect_refusal(fit(rating ~ x:cs(z), d, acat()), "cs(z)", "unsupported")
  expect_refusal(fit(count ~ cs(z), d, poisson()), "ordinal family", "formula")
  expect_refusal(fit(rating | thres(gr = h) ~ cs(z), d, acat()), "thres(gr = )", "unsupported")
  expect_refusal(fit(rating | cens(b) ~ x, d, acat()), "cens()", "unsupported")
  expect_refusal(fit(rating ~ x, d, list(family = "acat", threshold = "even")), "`threshold`")
  expect_refusal(fit(f ~ x, d, list(family = "categorical", refcat = "s")), "`refcat` is `s`", "family")
  expect_refusal(fit(bf(f ~ x, mup ~ z), d, categorical()), "`p` is the reference", "formula")
  expect_refusal(fit(counts ~ x, d, multinomial()), "trials()", "formula")
  expect_refusal(fit(counts ~ x, d, categorical()), "multinomial()", "data")
  expect_refusal(fit(counts | trials(k) ~ x, d, multinomial()), "sum to the number of trials", "data")
  expect_refusal(fit(I(shares / 2) ~ x, d, dirichlet()), "sum to 1", "data")
  expect_message(suff_model(factor(f, letters[15:18]) ~ x, d, categorical()), "Dropped the level `o`")
  f <- quick_fit(rating | thres(gr = h) ~ x, d, cumulative())
  expect_refusal(fitted(f, data.frame(x = 0, h = "new")), "`new`", "data")
  expect_refusal(log_lik(f, data.frame(x = 0, h = "a", rating = 5)), "beyond the last", "data")
})

test_that("cs() may stand anywhere in a sum", {
  d <- category_table()
  model <- function(formula) suff_model(formula, d, sratio())
  plain <- model(rating ~ x + cs(z) + (1 | g) + (1 | h))
  expect_same_density(plain, model(rating ~ (1 | g) + (cs(z) + x + b) - b + (1 | h)))
})
