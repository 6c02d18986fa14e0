test_that("the tests have a reference for every family and link of the core", {
  expect_setequal(c(names(reference_families), names(category_families)), names(family_catalogue()))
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
    draws <- c(posterior_predict(f))
    cuts <- quantile(draws[draws < 1 | name != "zero_one_inflated_beta"], c(0.05, 0.5, 0.95), type = 1, names = FALSE)
    expect_within(ecdf(draws)(cuts), reference$chance(cuts, p, d[1, ]), 0.018)
    expect_within(fitted(f)[, 1], reference_mean(reference, p, d[1, ]), 1e-3 * fitted(f)[1, 1])
  }
})

test_that("the links and default priors are brms's", {
  skip_if_not_installed("brms")
  d <- family_table()
  rows <- function(table) sort(do.call(paste, as.list(table)[c("class", "coef", "group", "dpar", "prior")]))
  for (name in names(reference_families)) {
    expect_identical(parse_family(name)$links[["mu"]], brms::brmsfamily(name)$link)
    accepted <- Filter(function(link) !is.null(attempt(do.call(brms::brmsfamily, list(name, link)))), all_links())
    expect_identical(setdiff(accepted, family_catalogue()[[name]]$parameters$mu$links), character())
    # Versions of brms differ in their priors for the shape of counts, and for the intercept of angles.
    if (grepl("negbinomial", name)) next
    d$share <- family_table()$share * if (grepl("beta|mises", name)) 1 else 10
    further <- names(reference_families[[name]]$values)[-1L]
    for (forms in list(NULL, lapply(sprintf("%s ~ x + (1 | p | g)", further), as.formula))) {
      formula <- family_formula(name, right = "x + (1 | p | g)", flist = forms)
      ours <- sub("student_t(1, 0, 1)", "student_t(3, 0, 2.5)", rows(default_priors(formula, d, name)), fixed = TRUE)
      theirs <- sub("student_t(1, 0, 1)", "student_t(3, 0, 2.5)", rows(brms::get_prior(formula, d, name)), fixed = TRUE)
      expect_identical(sort(ours), sort(theirs), label = name)
    }
  }
})

test_that("a response, parameter or link that does not suit the family is named", {
  d <- family_table()
  expect_refusal(fit(y ~ x, d, weibull()), "`y` must hold positive", "data")
  expect_refusal(fit(count ~ x, d, exponential()), "`count` must hold positive", "data")
  expect_refusal(fit(covered ~ x, d, Beta()), "zero_inflated_beta()", "data")
  expect_refusal(fit(slider ~ x, d, zero_inflated_beta()), "zero_one_inflated_beta()", "data")
  expect_refusal(fit(spent ~ x, d, lognormal()), "hurdle_lognormal()", "data")
  expect_refusal(fit(I(count - 1) ~ x, d, hurdle_poisson()), "gaussian()", "data")
  expect_refusal(fit(I(4 * y) ~ x, d, von_mises()), "from -pi to pi", "data")
  expect_refusal(fit(bf(y ~ x, nu ~ x), d), "`nu`")
  expect_refusal(fit(bf(y ~ x, shape = 2), d, student()), "`shape`")
  expect_refusal(fit(bf(y ~ x, sigma = -1), d), "`sigma`")
  expect_refusal(fit(amount ~ x, d, weibull("logit")), "`logit`", "unsupported")
  expect_refusal(fit(y ~ x, d, list(family = "student", link_nu = "log")), "`link_nu`", "unsupported")
  expect_refusal(fit(y ~ x, d, "wiener"), "`wiener`", "unsupported")
  expect_refusal(fitted(quick_fit(y ~ x, d), dpar = "nu"), "dpar")
})
