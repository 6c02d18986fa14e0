for (file in c("../testthat/helper-fits.R", "../testthat/helper-sources.R", "adapter.R")) {
  source(file, local = TRUE)
}
spark <- spark_connect(normalizePath("../.."))
withr::defer(spark_disconnect(spark))

test_that("Spark has two executors", {
  expect_identical(spark_request(spark, sql = "SELECT 1", path = tempfile())$executors, 2L)
})

test_engine("Spark", function(data) spark_upload(spark, data))
