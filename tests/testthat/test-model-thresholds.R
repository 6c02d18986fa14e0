ordinal_priors <- c(set_prior("student_t(5, 0.4, 2)", "Intercept"), set_prior("normal(0.1, 0.6)"))

own_chances <- function(chances, y) log(chances[cbind(seq_along(y), y)])

test_that("every ordinal family and link has the posterior, the chances and the log likelihood of its definition", {
  d <- transform(category_table(), z = z / 3, b = b / 10)
  priors <- ordinal_priors + set_prior("normal(0, 0.3)", dpar = "disc")
  for (name in names(ordinal_chances)) {
    for (link in family_catalogue()[[name]]$parameters$mu$links) {
      chances <- function(p) {
        mu <- p[["b_x"]] * d$x + d$s / 4
        steps <- outer(-mu, named_like(p, "^b_Intercept"), `+`) - outer(d$b, named_like(p, "^bcs_"))
        unname(ordinal_chances[[name]](exp(p[["b_disc_z"]] * d$z) * steps, inverse_links[[link]]))
      }
      formula <- bf(rating | weights(s) ~ x + cs(b) + offset(s / 4), disc ~ 0 + z)
      arguments <- list(formula, d, c(name, link), priors)
      expect_density(do.call(suff_model, arguments), label = paste(name, link), function(p) {
        sum(d$s * own_chances(chances(p), d$rating)) + log_prior("normal(0, 0.3)", p[["b_disc_z"]]) +
          log_prior("student_t(5, 0.4, 2)", named_like(p, "^b_Intercept") - p[["b_x"]] * mean(d$x)) +
          log_prior("normal(0.1, 0.6)", named_like(p, "^b_x|^bcs"))
      })
      f <- do.call(quick_fit, arguments)
      expect_equal(unname(posterior_epred(f, draw_ids = 1)[1, , ]), chances(as.matrix(f)[1, ]))
      expect_equal(c(log_lik(f, draw_ids = 1)), d$s * own_chances(chances(as.matrix(f)[1, ]), d$rating))
    }
  }
})

test_that("a rating keeps its digits far into both tails", {
  new <- data.frame(x = rep(c(-300, -30, 30, 300), each = 4), rating = 1:4)
  tails <- list(logit = plogis, probit = pnorm, cauchit = pcauchy)
  for (link in names(tails)) {
    family <- list(chance = function(q, p, d, ...) tails[[link]](q, ...))
    f <- quick_fit(rating ~ x, category_table(), cumulative(link))
    p <- as.matrix(f)[1, ]
    steps <- outer(-p[["b_x"]] * new$x, c(-Inf, named_like(p, "^b_Intercept"), Inf), `+`)
    want <- log_chance_between(family, steps[cbind(1:16, new$rating)], steps[cbind(1:16, new$rating + 1)])
    expect_within(log_lik(f, new, draw_ids = 1), want, 1e-9 * pmax(1, abs(want)))
    f <- quick_fit(rating ~ x, category_table(), sratio(link))
    p <- as.matrix(f)[1, ]
    steps <- outer(-p[["b_x"]] * new$x, c(named_like(p, "^b_Intercept"), Inf), `+`)
    passed <- ifelse(col(steps) < new$rating, tails[[link]](steps, lower.tail = FALSE, log.p = TRUE), 0)
    want <- rowSums(passed) + tails[[link]](steps[cbind(1:16, new$rating)], log.p = TRUE)
    expect_within(log_lik(f, new, draw_ids = 1), want, 1e-9 * pmax(1, abs(want)))
  }
})

test_that("thresholds by group, equidistant or summing to zero have the posterior of their definitions", {
  d <- category_table(90)
  d$rating[d$f == "q"] <- pmin(d$rating[d$f == "q"], 3L)
  for (name in c("cumulative", "acat")) {
    log_lik_of <- function(p) {
      of_group <- function(rows, level) {
        steps <- outer(-p[["b_x"]] * rows$x, named_like(p, paste0("^b_Intercept\\[", level)), `+`)
        sum(own_chances(ordinal_chances[[name]](steps, plogis), rows$rating))
      }
      sum(mapply(of_group, split(d, d$f), c("p", "q", "r"))) + log_prior("normal(0.1, 0.6)", p[["b_x"]])
    }
    model <- function(kind, priors = NULL) {
      suff_model(rating | thres(gr = f) ~ x, d, list(family = name, threshold = kind), c(ordinal_priors, priors))
    }
    expect_density(model("flexible"), fixed = "disc", function(p) {
      log_lik_of(p) + log_prior("student_t(5, 0.4, 2)", named_like(p, "^b_Intercept"))
    })
    spaced <- model("equidistant", set_prior("gamma(2, 2)", "delta"))
    p <- spaced$constrain(spaced$start)
    expect_equal(diff(named_like(p, "^b_Intercept\\[r")), rep(p[["delta_3"]], 2), ignore_attr = TRUE)
    expect_density(spaced, fixed = c("disc", grep("^b_Intercept.*[23]\\]", names(p), value = TRUE)), function(p) {
      log_lik_of(p) + log_prior("student_t(5, 0.4, 2)", named_like(p, ",1\\]")) +
        log_prior("gamma(2, 2)", named_like(p, "^delta"))
    })
    centred <- model("sum_to_zero")
    gaps <- vapply(points_near_start(centred), function(x) {
      p <- centred$constrain(x)
      expect_equal(sum(named_like(p, "^b_Intercept\\[q")), 0)
      centred$log_density(x) - log_lik_of(p) - log_prior("student_t(5, 0.4, 2)", x[-1L])
    }, 0)
    expect_lt(diff(range(gaps)), 1e-8)
  }
})

test_that("an empty category has the posterior of its gap, by quadrature", {
  y <- rep(c(1, 3), c(12, 20))
  first <- seq(-3, 2, length.out = 400)
  gap <- exp(seq(-12, 1.5, length.out = 600))
  density <- outer(first, gap, function(a, gap) {
    plogis(a)^12 * plogis(-a - gap)^20 * dt(a / 2.5, 3) * dt((a + gap) / 2.5, 3) * gap
  })
  quantile_of <- function(values, mass) {
    function(p) approx((cumsum(mass) - mass / 2) / sum(mass), values, p, ties = mean)$y
  }
  f <- fit(y ~ 1, data.frame(y), cumulative())
  draws <- as.matrix(f)
  expect_identical(divergences(f), 0)
  expect_quantiles(draws[, 1], quantile_of(first, rowSums(density)))
  expect_quantiles(draws[, 2] - draws[, 1], quantile_of(gap, colSums(density)))
  expect_identical(dim(fitted(fit(y | thres(4) ~ 1, data.frame(y), cumulative())))[3L], 5L)
})

test_that("ratings agree with ordinal and MASS, with group effects and from local statistics", {
  soup <- packaged("soup", "ordinal")
  for (kind in c("flexible", "equidistant")) {
    theirs <- ordinal::clm(SURENESS ~ PROD + DAY, ~PROD, data = soup, link = "probit", threshold = kind)
    formula <- bf(SURENESS ~ PROD + DAY) + lf(disc ~ 0 + PROD, cmc = FALSE)
    ours <- fixef(fit(formula, soup, list(family = "cumulative", link = "probit", threshold = kind)))
    expect_within(ours[, 1], c(theirs$Theta, theirs$beta, -theirs$zeta), 0.2 * ours[, 2])
  }
  wine <- packaged("wine", "ordinal")
  wine <- wine[rep(seq_len(nrow(wine)), 10), ]
  theirs <- ordinal::clmm(rating ~ temp + contact + (1 | judge), data = wine)
  ours <- fixef(fit(rating ~ temp + contact + (1 | judge), wine, cumulative()))
  expect_within(ours[, 1], coef(theirs), 0.25 * ours[, 2])
  d <- transform(category_table(20000), x = mixed_table(20000)$x)
  for (name in names(ordinal_chances)) {
    for (kind in c("flexible", "equidistant", "sum_to_zero")) {
      f <- fit(rating ~ x + z, d, list(family = name, link = "probit", threshold = kind))
      expect_identical(f$method, "local")
      laplace <- suppressWarnings(update(f, algorithm = "laplace", chains = 1))
      expect_same_posterior(f, laplace, 0.2, c("b_x", "b_Intercept[1]", "b_Intercept[3]"))
    }
  }
})

test_that("group effects may be specific to each threshold", {
  d <- category_table()
  f <- quick_fit(rating ~ x + (b + cs(1) | h), d, sratio())
  p <- as.matrix(f)[1, ]
  effect <- function(term) p[sprintf("r_h[%s,%s]", d$h, term)]
  specific <- sapply(sprintf("Intercept[%d]", 1:3), effect)
  steps <- outer(-p[["b_x"]] * d$x - effect("Intercept") - effect("bTRUE") * d$b, p[1:3], `+`) - specific
  expect_equal(unname(posterior_epred(f, draw_ids = 1)[1, , ]), unname(ordinal_chances$sratio(steps, plogis)))
  second <- coef(f, summary = FALSE)$h[1, d$h, "Intercept[2]"]
  expect_equal(second, p[[2]] - effect("Intercept") - specific[, 2], ignore_attr = TRUE)
  model <- suff_model(rating ~ x + (cs(1) || h), d, sratio(), c(ordinal_priors, group_priors(FALSE)))
  expect_density(model, fixed = "disc", function(p) {
    effects <- matrix(named_like(p, "^r_"), 4L)
    steps <- outer(-p[["b_x"]] * d$x, p[1:3], `+`) - effects[match(d$h, letters), ]
    sum(own_chances(ordinal_chances$sratio(steps, plogis), d$rating)) + log_prior("normal(0.1, 0.6)", p[["b_x"]]) +
      log_prior("student_t(5, 0.4, 2)", p[1:3] - p[["b_x"]] * mean(d$x)) +
      log_prior("gamma(3, 4)", named_like(p, "^sd")) +
      sum(dnorm(t(effects), 0, named_like(p, "^sd"), log = TRUE))
  })
})

test_that("prior draws of thresholds are those of the priors, given that they increase", {
  d <- data.frame(y = 1:3)
  draws <- as.matrix(fit(y ~ 1, d, cumulative(), set_prior("normal(0, 1)", "Intercept"), sample_prior = "only"))
  expect_quantiles(draws[, 2], function(p) qnorm(sqrt(p)))
  priors <- set_prior(c("normal(1, 1)", "normal(0, 1)"), "Intercept", coef = c("1", "2"))
  draws <- as.matrix(fit(y ~ 1, d, cumulative(), priors, sample_prior = "only"))
  least <- pnorm(0, -1, sqrt(2))
  expect_quantiles(draws[, 2] - draws[, 1], function(p) qnorm(least + p * (1 - least), -1, sqrt(2)))
  priors$prior[1L] <- "normal(30, 1)"
  expect_refusal(fit(y ~ 1, d, cumulative(), priors, sample_prior = "only"), "almost never", "prior")
})

test_that("a threshold may be held constant", {
  priors <- set_prior(c("constant(-1)", "constant(1.5)"), "Intercept", coef = c("1", "3"))
  draws <- as.matrix(fit(rating ~ 1, category_table(), cumulative(), priors))
  counts <- tabulate(category_table()$rating)
  grid <- seq(-1, 1.5, length.out = 2000)
  mass <- (plogis(grid) - plogis(-1))^counts[2] * (plogis(1.5) - plogis(grid))^counts[3] * dt(grid / 2.5, 3)
  expect_quantiles(draws[, 2], function(p) grid[findInterval(p, cumsum(mass) / sum(mass))])
  expect_identical(unique(draws[, 3]), 1.5)
})
