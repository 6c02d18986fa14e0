test_that("the tests have a reference for every family and link of the core", {
  expect_setequal(names(reference_families), names(family_catalogue()))
  expect_setequal(names(inverse_links), all_links())
})

test_that("every link of every parameter gives the posterior of R's own density", {
  d <- family_table()
  for (name in names(reference_families)) {
    reference <- reference_families[[name]]
    parameters <- family_catalogue()[[name]]$parameters
    for (dpar in names(parameters)) {
      for (link in parameters[[dpar]]$links) {
        links <- replace(lapply(parameters, function(own) own$links[1L]), dpar, link)
        family <- c(list(family = name), setNames(links, sub("_mu", "", paste0("link_", names(links)))))
        constants <- reference$values[setdiff(names(parameters), c("mu", dpar))]
        forms <- c(constants, if (dpar != "mu") list(as.formula(paste(dpar, "~ x"))))
        priors <- set_prior("normal(0.5, 2)", c("b", "Intercept"))
        if (dpar != "mu") {
          priors <- priors + set_prior("normal(0.5, 2)", c("b", "Intercept"), dpar = dpar)
        }
        model <- suff_model(family_formula(name, "weights(s)", flist = forms), d, family, priors)
        expect_density(model, fixed = names(constants), label = paste(name, dpar, link), function(p) {
          prefixes <- setNames(c("b_", sprintf("b_%s_", dpar)), c("mu", dpar))[unique(c("mu", dpar))]
          eta <- lapply(prefixes, function(prefix) p[[paste0(prefix, "Intercept")]] + p[[paste0(prefix, "x")]] * d$x)
          values <- c(constants, Map(function(eta, link) inverse_links[[link]](eta), eta, links[names(eta)]))
          sum(d$s * reference$density(d[[reference$response]], values, d, log = TRUE)) +
            log_prior("normal(0.5, 2)", c(vapply(eta, mean, 0), p[paste0(prefixes, "x")]))
        })
      }
    }
  }
})

test_that("each family's log likelihood, mean and draws are those of R's distribution", {
  withr::local_seed(1)
  d <- transform(family_table(12), k = 9L)
  for (name in names(reference_families)) {
    reference <- reference_families[[name]]
    p <- reference$values
    f <- fixed_fit(name, NULL, p, d)
    expect_equal(c(log_lik(f, draw_ids = 1)), reference$density(d[[reference$response]], p, d, log = TRUE))
    quantiles <- reference$quantile(ppoints(2e5), p, d[1, ])
    expect_within(fitted(f)[, 1], mean(quantiles), 1e-3 * mean(quantiles))
    cuts <- quantiles[c(1e4, 1e5, 1.9e5)]
    expect_within(ecdf(posterior_predict(f))(cuts), reference$chance(cuts, p, d[1, ]), 0.018)
  }
})

test_that("the links and default priors are brms's", {
  skip_if_not_installed("brms")
  d <- transform(family_table(), share = 10 * share)
  rows <- function(table) sort(do.call(paste, as.list(table)[c("class", "coef", "group", "dpar", "prior")]))
  for (name in names(reference_families)) {
    expect_identical(parse_family(name)$links[["mu"]], brms::brmsfamily(name)$link)
    accepted <- Filter(function(link) !is.null(attempt(do.call(brms::brmsfamily, list(name, link)))), all_links())
    expect_identical(setdiff(accepted, family_catalogue()[[name]]$parameters$mu$links), character())
    # Versions of brms differ in their priors for the shape of counts.
    if (name == "negbinomial") next
    further <- names(reference_families[[name]]$values)[-1L]
    for (forms in list(NULL, lapply(sprintf("%s ~ x + (1 | p | g)", further), as.formula))) {
      formula <- family_formula(name, right = "x + (1 | p | g)", flist = forms)
      expect_identical(rows(default_priors(formula, d, name)), rows(brms::get_prior(formula, d, name)), label = name)
    }
  }
})

test_that("a response, parameter or link that does not suit the family is named", {
  d <- family_table()
  expect_refusal(fit(y ~ x, d, weibull()), "`y` must hold positive", "data")
  expect_refusal(fit(count ~ x, d, exponential()), "`count` must hold positive", "data")
  expect_refusal(fit(bf(y ~ x, nu ~ x), d), "`nu`")
  expect_refusal(fit(bf(y ~ x, shape = 2), d, student()), "`shape`")
  expect_refusal(fit(bf(y ~ x, sigma = -1), d), "`sigma`")
  expect_refusal(fit(amount ~ x, d, weibull("logit")), "`logit`", "unsupported")
  expect_refusal(fit(y ~ x, d, list(family = "student", link_nu = "log")), "`link_nu`", "unsupported")
  expect_refusal(fit(y ~ x, d, "wiener"), "`wiener`", "unsupported")
  expect_refusal(fitted(quick_fit(y ~ x, d), dpar = "nu"), "dpar")
})
