for (file in c(sprintf("../testthat/helper-%s.R", c("fits", "sources", "passes")), "adapter.R")) {
  source(file, local = TRUE)
}
spark <- spark_connect(normalizePath("../.."))
withr::defer(spark_disconnect(spark))

test_that("Spark has two executors", {
  expect_identical(spark_request(spark, sql = "SELECT 1", path = tempfile())$executors, 2L)
})

test_engine("Spark", function(data) spark_upload(spark, data))
test_passes("Spark", function(data) spark_upload(spark, data))
