sqlite <- local_sqlite()
test_engine("SQLite", uploader(sqlite))
test_passes("SQLite", uploader(sqlite))

postgres <- local_postgres()
test_engine("PostgreSQL", uploader(postgres))
test_passes("PostgreSQL", uploader(postgres))

test_that("PostgreSQL's booleans and dates are read as R reads them", {
  d <- transform(mixed_table(), day = as.Date("2024-01-01") + g)
  expect_model_from(
    uploader(postgres)(d),
    list(b ~ day + I(!b | x > 0):k, family = bernoulli(), prior = prior(normal(0, 1))),
    d
  )
  expect_model_from(uploader(postgres)(d), list(y ~ b * x + day, prior = flat("Intercept", "sigma")), d)
})
