library(testthat)
library(suffbayes)

test_check("suffbayes")
