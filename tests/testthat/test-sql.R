for (package in c("dbplyr", "RSQLite")) {
  skip_if_not_installed(package)
}
sqlite <- withr::local_db_connection(DBI::dbConnect(RSQLite::SQLite()))
test_engine("SQLite", uploader(sqlite))

skip_if_not_installed("RPostgreSQL")
skip_if(!nzchar(Sys.getenv("SUFFBAYES_POSTGRES_PORT")), "no PostgreSQL server was started")
postgres <- withr::local_db_connection(DBI::dbConnect(
  RPostgreSQL::PostgreSQL(), host = "127.0.0.1", port = Sys.getenv("SUFFBAYES_POSTGRES_PORT"), user = "suffbayes",
  dbname = "postgres"
))
# dbplyr warns, once, that this driver predates its current interface.
suppressWarnings(dbplyr::sql_render(uploader(postgres)(cars)))
test_engine("PostgreSQL", uploader(postgres))

test_that("PostgreSQL's booleans and dates are read as R reads them", {
  d <- transform(mixed_table(), day = as.Date("2024-01-01") + g)
  expect_model_from(
    uploader(postgres)(d),
    list(b ~ day + I(!b | x > 0):k, family = bernoulli(), prior = prior(normal(0, 1))),
    d
  )
  expect_model_from(uploader(postgres)(d), list(y ~ b * x + day, prior = flat("Intercept", "sigma")), d)
})
