test_that("categories that a flat coefficient separates, or cannot tell apart, are found", {
  d <- category_table(120)
  d$top <- d$rating == 4 & d$b
  d$ends <- (d$rating == 4 & d$b) - (d$rating == 1 & d$b)
  proper <- set_prior("normal(0, 2)")
  for (name in names(ordinal_chances)) {
    expect_identical(verdict(rating ~ x + b, d, name), "proper")
    expect_identical(verdict(rating ~ x + top, d, name), "warned")
    expect_identical(verdict(bf(rating ~ x + top, center = FALSE), d, name), "refused")
    expect_identical(verdict(rating ~ x + top, d, name, proper), "proper")
    expect_identical(verdict(rating ~ x + cs(x), transform(d, x = x - mean(x)), name), "refused")
    expect_identical(verdict(rating | thres(6) ~ x, d[d$rating != 2, ], name), "proper")
  }
  d$lacks_q <- d$f != "q" & d$b
  expect_identical(verdict(f ~ lacks_q, d, categorical()), "warned")
  expect_identical(verdict(f ~ 0 + lacks_q, d, categorical()), "refused")
  expect_identical(verdict(f ~ x, d, list(family = "categorical", refcat = NA)), "refused")
  expect_identical(verdict(shares ~ x, d, list(family = "dirichlet", refcat = NA), proper), "proper")
  d$no_q <- d$counts[, "q"] == 0 & d$size > 0
  expect_identical(verdict(counts | trials(size) ~ 0 + no_q, d, multinomial()), "refused")
})

test_that("zeros that a flat coefficient separates are found, for the mean and for each chance", {
  d <- family_table(120)
  d$only_zeros <- d$count == 0 & d$b == 1
  d$no_zeros <- d$count > 0 & d$b == 1
  d$only_ones <- d$count == 1 & d$b == 1
  families <- c("zero_inflated_poisson", "zero_inflated_beta", paste0("hurdle_", c("gamma", "lognormal")))
  for (name in c(families, "hurdle_negbinomial")) {
    chance <- utils::tail(names(reference_families[[name]]$values), 1L)
    with_chance <- function(right) family_formula(name, flist = list(as.formula(paste(chance, "~", right))))
    expect_identical(verdict(with_chance("b"), d, name), "proper")
    expect_identical(verdict(with_chance("0 + no_zeros"), d, name), "refused", label = name)
    expect_identical(verdict(family_formula(name, right = "x + only_zeros"), d, name), "warned", label = name)
  }
  expect_identical(verdict(count ~ 0 + only_ones, d, hurdle_poisson()), "refused")
  expect_identical(verdict(count ~ 0 + only_ones, d, zero_inflated_poisson()), "proper")
  expect_identical(verdict(bf(slider ~ x, coi ~ 0 + only_ones), d, zero_one_inflated_beta()), "refused")
  expect_identical(verdict(bf(slider ~ x, coi ~ b, zoi ~ b), d, zero_one_inflated_beta()), "proper")
  expect_identical(verdict(bf(large ~ x, ndt ~ 1), d, shifted_lognormal()), "warned")
})
