test_that("every picture draws", {
  withr::local_pdf(NULL)
  withr::local_seed(1)
  f <- quick_fit(count ~ x + (1 | h), mixed_table(60), negbinomial())
  expect_length(plot(f, N = 3), 2)
  expect_refusal(plot(f, varaible = "b_x"), "varaible", "argument")
  for (type in c("intervals", "rhat", "nuts_energy")) {
    expect_s3_class(suppressMessages(print(mcmc_plot(f, type))), "ggplot")
  }
  expect_s3_class(print(plot(hypothesis(f, c("x > 0", "x = 1")))), "ggplot")
  expect_s3_class(suppressMessages(pairs(f, variable = c("b_x", "shape"))), "bayesplot_grid")
  types <- list(
    list(), list("hist", 3), list("stat", stat = "sd"), list("stat_grouped", group = "h"), list("intervals", x = "x"),
    list("bars"), list("rootogram"), list("error_binned", 2), list("loo_pit_qq"), list("loo_intervals")
  )
  for (type in types) {
    expect_s3_class(suppressWarnings(suppressMessages(print(do.call(pp_check, c(list(f), type))))), "ggplot")
  }
  expect_refusal(pp_check(f, "stat_grouped"), "`group`")
  several <- quick_fit(cbind(Ozone, Temp) ~ Wind, airquality)
  expect_identical(sum(pp_check(several, resp = "Ozone")$data$is_y), 116L)
  expect_refusal(pp_check(several), "`resp`")
})
