# The model as the general engine has it, on cells of sums or with a cell for each distinct row.
on_cells <- function(..., is_summed = TRUE) {
  rows <- list(kind = "cells", is_summed = FALSE, folds_offset = FALSE)
  planner <- plan_layout
  utils::assignInNamespace("plan_layout", if (is_summed) cells_layout else function(model) rows, "suffbayes")
  on.exit(utils::assignInNamespace("plan_layout", planner, "suffbayes"))
  expect_identical(quick_fit(...)$method, "cells")
  suff_model(...)
}

# A model's log density of the parameters `p`, without the Jacobian of its own coordinates. Effects that `p` lacks are
# integrated out: the density is quadratic in their coordinates, which come first.
natural_density <- function(model, p) {
  start <- model$constrain(model$start)
  effects <- setdiff(names(start), names(p))
  x <- model$unconstrain(c(p, 0 * start[effects]))
  is_effect <- seq_along(x) <= length(effects)
  # With known errors alone, sigma is a constant zero.
  free <- function(rest) model$constrain(c(x[is_effect], rest))[names(p)[p != 0]]
  value <- model$log_density(x) - c(determinant(differentiate(free, x[!is_effect]))$modulus)
  if (!length(effects)) {
    return(value)
  }
  slope <- function(z) model$gradient(c(z, x[!is_effect]))[is_effect]
  curvature <- -differentiate(slope, x[is_effect], 1)
  pull <- slope(x[is_effect])
  value + (sum(pull * solve(curvature, pull)) - c(determinant(curvature)$modulus)) / 2
}

expect_one_posterior <- function(one, other, label) {
  gap <- function(x) natural_density(one, one$constrain(x)) - natural_density(other, one$constrain(x))
  expect_lt(diff(range(vapply(points_near_start(one), gap, 0))), 1e-6, label = label)
}

test_that("each Gaussian shortcut has the density of the general engine", {
  d <- transform(mixed_table(48), within = paste(h, b), amount = exp(y))
  cases <- list(
    linear = list(y | weights(w) ~ x + f + offset(z)),
    linear = list(amount ~ x, family = lognormal()),
    classes = list(bf(y ~ x, sigma ~ f + offset(s))),
    classes = list(y | se(s, sigma = TRUE) ~ x),
    grouped = list(y | se(s) ~ x + (1 | g)),
    nested = list(y | weights(w) ~ x + (x | h) + (1 | within)),
    grouped = list(bf(y ~ x + (x || g), sigma ~ z)),
    dense = list(y ~ x + (x | g) + (1 | h))
  )
  for (i in seq_along(cases)) {
    arguments <- c(cases[[i]], list(data = d, prior = set_prior("student_t(4, 0.2, 1)")))
    expect_identical(do.call(quick_fit, arguments)$method, names(cases)[i])
    expect_one_posterior(do.call(suff_model, arguments), do.call(on_cells, arguments), paste("case", i))
  }
})

test_that("cells of sums have the density of their rows", {
  d <- transform(family_table(80), z = round(z))
  for (name in names(Filter(function(about) !is.null(about$sums), family_catalogue()[names(reference_families)]))) {
    formula <- family_formula(name, "weights(w)", "x + offset(log(z)) + (1 | h)")
    arguments <- list(formula, d, name, set_prior("normal(0, 1)", c("b", "Intercept")))
    expect_one_posterior(do.call(on_cells, arguments), do.call(on_cells, c(arguments, is_summed = FALSE)), name)
  }
})

test_that("the planner takes a shortcut only where it is exact", {
  d <- family_table()
  method <- function(...) quick_fit(..., data = d)$method
  expect_identical(method(y ~ x), "linear")
  expect_identical(method(bf(y ~ x, sigma = 2)), "linear")
  expect_identical(method(share ~ x, family = gaussian("log")), "cells")
  expect_identical(method(y | cens(b) ~ x), "cells")
  expect_identical(method(bf(y ~ x, sigma ~ (1 | h))), "cells")
  expect_identical(method(bf(y ~ x, sigma ~ f), family = list(family = "gaussian", link_sigma = "softplus")), "cells")
})
