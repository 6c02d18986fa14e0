design_of <- function(formula, data, ...) {
  arguments <- list(formula = formula, family = gaussian(), na_action = "na.omit", env = parent.frame(), ...)
  problem <- read_problem(data, arguments, 1L)
  frame <- prediction_frame(problem, NULL, names(problem$blueprint$variables))$frame
  build <- function(part) {
    structure(
      design_matrix(part$columns, problem$blueprint$variables, frame),
      dimnames = list(NULL, pluck_strings(part$columns, "name"))
    )
  }
  c(
    list(x = build(problem$blueprint$designs$mu)),
    lapply(problem$blueprint$groupings, function(own) list(z = build(own), level = row_levels(own, frame)))
  )
}

expect_columns <- function(ours, theirs) {
  expect_identical(
    as.character(colnames(ours)),
    sub("(Intercept)", "Intercept", as.character(colnames(theirs)), fixed = TRUE)
  )
  expect_equal(c(ours), c(theirs))
}

random_terms <- function(variables, count) {
  term <- function() {
    paste(sample(variables, sample(3, 1, prob = 3:1)), collapse = sample(c(":", "*", "/", " %in% "), 1))
  }
  paste(c(sample(c("0", "1", "1"), 1), replicate(count, term())), collapse = " + ")
}

test_that("random formulas give model.matrix()'s columns", {
  withr::local_seed(1)
  d <- mixed_table(80)
  d$`a b` <- d$z^2
  d$m <- cbind(u = d$x^2, v = d$s)
  d$day <- as.Date("2020-01-01") + d$g
  variables <- c(
    "x", "f", "o", "b", "k", "factor(w)", "poly(z, 2)", "splines::ns(x, 2)", "I(x > 0)", "`a b`", "m", "day",
    "scale(s)", "C(o, contr.sum)"
  )
  for (i in 1:150) {
    formula <- as.formula(paste("y ~", random_terms(variables, sample(3, 1))))
    withr::with_options(list(contrasts = sample(c("contr.treatment", "contr.helmert", "contr.sum", "contr.poly"), 2)), {
      expect_columns(design_of(formula, d)$x, model.matrix(formula, d))
    })
  }
  contrasts <- list(f = "contr.sum", o = matrix(c(-1, 0, 1)))
  expect_columns(design_of(y ~ f * o, d, contrasts = contrasts)$x, model.matrix(y ~ f * o, d, contrasts))
})

test_that("random group terms give lme4's columns and levels", {
  skip_if_not_installed("lme4")
  withr::local_seed(2)
  d <- transform(mixed_table(80), g = factor(g), k = factor(k))
  lenient <- lme4::lmerControl(check.nobs.vs.nlev = "ignore", check.nobs.vs.nRE = "ignore")
  for (i in 1:40) {
    terms <- random_terms(c("x", "f", "b", "log(z)"), 1)
    formula <- as.formula(sprintf("y ~ x + (%s | %s)", terms, sample(c("g", "g:h", "h/k", "h/k/g"), 1)))
    ours <- design_of(formula, d)[-1]
    theirs <- lme4::lFormula(formula, d, control = lenient)$reTrms
    expect_length(ours, length(theirs$flist))
    for (grouping in ours) {
      same <- vapply(theirs$flist, function(f) identical(match(f, f), match(grouping$level, grouping$level)), TRUE)
      expect_true(any(same))
      expect_identical(max(grouping$level), nlevels(theirs$flist[[which(same)[1]]]))
      expect_columns(grouping$z, model.matrix(as.formula(paste("~", terms)), d))
    }
  }
})

test_that("coefficients have brms's names, and those that would clash stay apart", {
  d <- transform(mixed_table(), f = factor(f, labels = c("a", "b c", "bc")))
  names <- rownames(fixef(quick_fit(y ~ f + I(x^2) + log(z + 1) + poly(s, 2) + x:b, d)))
  expect_identical(names, c("Intercept", "fb c", "fbc", "IxE2", "logzP1", "polys21", "polys22", "x:bFALSE", "x:bTRUE"))
  expect_false(
    anyDuplicated(variables(quick_fit(list(y ~ sigma_b, sigma ~ x), transform(d, sigma_b = z, x = as.numeric(b))))) > 0
  )
  d <- transform(d, a = c("x_y", "x"), b = c("z", "y_z"))
  expect_identical(nrow(ranef(quick_fit(y ~ (1 | a:b), d))[[1]]), 2L)
})
