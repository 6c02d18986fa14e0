echo <- "
  data { int N; real r; array[2, N] int k; matrix[2, N] m; array[2] matrix[2, N] a; vector[1] one; vector[0] none; }
  generated quantities {
    array[2, N] int k2 = k; matrix[2, N] m2 = m; array[2] matrix[2, N] a2 = a; real s = r + one[1];
  }"
echoed <- function(data) unname(as.matrix(fit_suff(suff_stan(echo, data), iter = 2, chains = 1))[1L, 1:25])
given <- list(N = 3, r = Inf, k = matrix(1:6, 2), m = matrix(7:12 / 2, 2), a = array(1:12, c(2, 2, 3)), one = 5)
right <- c(1:6, 7:12 / 2, 1:12, Inf)

test_that("data are taken as rstan shapes them", {
  expect_identical(echoed(given), right)
  others <- list(
    m = as.data.frame(given$m), a = list(given$a[1, , ], given$a[2, , ]), k = list(c(1, 3, 5), factor(c(2, 4, 6), 1:6)),
    one = array(TRUE, 1), none = numeric(), unread = "anything"
  )
  expect_identical(echoed(list2env(replace(given, names(others), others))), right)
})

test_that("data are taken from CmdStan's JSON", {
  json <- '\ufeff{"N": 3, "r": %s, "note": "an \\" Inf", "k": [[1, 3, 5], [2, 4, 6.0]],
    "m": [[3.5, 4.5, 5.5], [4, 5, 6]],\r
    "a": [[[1, 5, 9], [3, 7, 11]], [[2, 6, 10], [4, 8, 12]]], "one": [5], "none": []}'
  from <- function(text) {
    path <- withr::local_tempfile(fileext = ".json")
    writeLines(text, path, useBytes = TRUE)
    echoed(path)
  }
  for (word in c("Inf", "+Infinity", '"inf"')) {
    expect_identical(from(sprintf(json, word)), right)
  }
  expect_identical(from(sprintf(json, "-Inf"))[25L], -Inf)
  expect_refusal(from(sprintf(json, "null")), "`r` has a null", "data")
  expect_refusal(from(sprintf(json, '"3"')), "`r` has the text", "data")
  expect_refusal(from(sprintf(json, "1 2")), "not valid JSON: expected `,` or `}` at line 1", "data")
  expect_refusal(from(sub("4, 6.0", "4", sprintf(json, 1))), "`k` has rows of different lengths", "data")
})

test_that("bad data are refused at their declaration", {
  refused <- function(text, ...) expect_refusal(suff_stan(echo, utils::modifyList(given, list(...))), text, "data")
  refused("line 2, column 22: `data` has no `r`", r = NULL)
  refused("`m` is declared with the size 2 x 3, but the data give it the size 3 x 2", m = t(given$m))
  refused("`m` is declared with the size 2 x 3, but the data give it the size 6", m = 1:6)
  refused("`k[2, 1]` must be an integer of at most 2147483647, but is 2.5", k = replace(given$k, 2L, 2.5))
  refused("`m` is NA at element 3", m = replace(given$m, 3L, NA))
  refused("`r` is of class character", r = "1")
  bounded <- "data { array[2] vector<upper=1>[2] v; simplex[2] p; }"
  expect_refusal(
    suff_stan(bounded, list(v = rbind(0:1, 2:1), p = 0:1)), "`v[2, 1]` is 2, but must be at most 1", "data"
  )
  expect_refusal(suff_stan(bounded, list(v = diag(2), p = 1:2)), "`p` must sum to 1", "data")
  expect_refusal(suff_stan(echo, c(given, list(r = 1))), "`r` twice", "data")
  expect_refusal(suff_stan(echo, 1:3), "`data` must be a named list", "argument")
  expect_refusal(suff_stan(echo, "absent.json"), "no file `absent.json`", "argument")
})

test_that("a program is read from a path with its includes, and keeps them", {
  folder <- withr::local_tempdir()
  put <- function(name, ...) writeLines(c(...), file.path(folder, name), sep = "\r\n", useBytes = TRUE)
  dir.create(file.path(folder, "more"))
  put("main.stan", "// caf\xe9", "functions {", "#include \"a b.stan\"", "}", "// #include no", "#include rest.stan")
  put("a b.stan", "real f(real x) { return -x^2; }")
  put("more/rest.stan", "parameters { real x; }", "model { target += f(x); }")
  main <- file.path(folder, "main.stan")
  expect_refusal(suff_stan(main), "line 6, column 1: The file \"rest.stan\" was not found", "syntax")
  model <- suff_stan(main, include_paths = file.path(folder, "more"))
  put("rest.stan", "", "model { target += g(1); }")
  expect_refusal(suff_stan(main), "line 2 of rest.stan, column 19", "unsupported")
  put("rest.stan", "#include rest.stan")
  expect_refusal(suff_stan(main), "includes itself", "syntax")
  unlink(folder, recursive = TRUE)
  expect_identical(unserialize(serialize(model, NULL))$log_density(3), -9)
  expect_refusal(suff_stan(main), "there is no file", "argument")
  expect_refusal(suff_stan(1), "`code` must be", "argument")
})
