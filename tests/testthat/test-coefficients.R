test_that("coef() adds the effects of the same column, whatever its name", {
  d <- transform(mixed_table(), k = factor(w))
  f <- quick_fit(y ~ x * f + (0 + f:x | g), d)
  p <- as.matrix(f)
  found <- coef(f, summary = FALSE)$g
  expect_identical(dimnames(found)[[3]], c(rownames(fixef(f)), "fp:x"))
  expect_equal(found[, "2", "x:fq"], p[, "b_x:fq"] + p[, "r_g[2,fq:x]"], ignore_attr = TRUE)
  expect_equal(found[, "2", "fp:x"], p[, "r_g[2,fp:x]"], ignore_attr = TRUE)

  # `k1` is a contrast at the population level and an indicator in the group term.
  f <- quick_fit(y ~ k + (0 + k | g), d, contrasts = list(k = "contr.sum"))
  columns <- cbind(model.matrix(~k, d, list(k = "contr.sum")), model.matrix(~ 0 + k, d))
  expect_equal(rowSums(coef(f)$g[d$g, 1, ] * columns), fitted(f)[, 1], ignore_attr = TRUE)
})
