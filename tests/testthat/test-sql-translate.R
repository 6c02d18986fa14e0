wide_priors <- function(...) set_prior("normal(0, 5)", c("b", "Intercept", "sigma", ...))

levels_of <- function(stats) unname(unlist(pluck(stats$variables, "levels")))

test_that("SQLite values of another type than their column's are refused by name", {
  connection <- local_sqlite(extended_types = TRUE)
  d <- data.frame(y = cars$dist, x = cars$speed, k = 1:2, day = "2024-01-31")
  types <- c(y = "REAL", x = "REAL", k = "INTEGER", day = "DATE")
  for (row in c(1, 30)) {
    table <- typed_table(connection, transform(d, x = replace(x, row, "NA")), types)
    expect_refusal(suff_stats(y ~ x, table), "`x` mixes numbers and text", "data")
    expect_refusal(suff_stats(y ~ (1 | x), table), "`x` mixes", "data")
    expect_error(suff_stats(y ~ k, table, subset = x > 10), "x", class = "suffbayes_error")
    expect_identical(nobs(suff_stats(y ~ x, dplyr::filter(table, x != "NA"))), 49)
  }
  expect_refusal(suff_stats(y ~ k, table, subset = x > 10), "`x` mixes", "data")
  expect_identical(nobs(suff_stats(y ~ x, table, subset = k == 1)), 25)
  table <- typed_table(connection, transform(d, day = replace(day, 9, "31/01/2024")), types)
  expect_refusal(suff_stats(y ~ day, table), "`day` has values that are not dates", "data")
})

test_that("SQLite is given each number to its last bit", {
  withr::local_seed(1)
  values <- c(round(runif(300, 0, 100), 2), rnorm(300) * 10^runif(300, -300, 300), 2^c(-1074, 53, 1023), 8 - 2^-50, 0)
  table <- uploader(local_sqlite())(data.frame(y = 1, x = c(values, values[1:600] * (1 + 2^-51))))
  expect_identical(nobs(suff_stats(y ~ 1, table, subset = x %in% values)), 605)
})

test_that("a subset is a condition", {
  table <- uploader(local_sqlite())(mixed_table())
  for (subset in expression(-1, 1, 1:10, k + 0, x, f, c(TRUE, FALSE))) {
    expect_refusal(eval(bquote(suff_stats(y ~ x, table, subset = .(subset)))), "must be a condition", "argument")
  }
  expect_refusal(suff_stats(y ~ x, table, subset = k), "row number", "unsupported")
  expect_refusal(suff_stats(y ~ x, table, subset = x > mean(x)), "`mean`", "unsupported")
  expect_equal(nobs(suff_stats(y ~ x, table, subset = b)), sum(mixed_table()$b))
  everything <- NULL
  limits <- list(x = c(-1, 1))
  expect_identical(nobs(suff_stats(y ~ x, table, subset = everything)), 240)
  expect_equal(nobs(suff_stats(y ~ x, table, subset = z > max(limits$x) + 1)), sum(mixed_table()$z > 2))
})

test_that("terms that SQL would read otherwise are refused by name", {
  d <- transform(mixed_table(), o = NULL, start = .POSIXct(1.7e9, "UTC"))
  table <- uploader(local_sqlite(extended_types = TRUE))(transform(d, end = start + 86400 * k))
  terms <- c(
    "as.numeric(end - start)", "I(k == \"2\")", "I(x + isTRUE(k > 2))", "I(x * ifelse(TRUE, k, 0))", "I(x%%0.1)",
    "factor(floor(sqrt(x)))", "ifelse(b, factor(f), \"p\")", "I(k %in% g)", "pmin(x, z, na.rm = TRUE)", "log(start)",
    "scale(x, T, F)", "ifelse(k > 9, x, k > 2)", "I(1/-(k - 1) > 0)", "I(sqrt(x) %in% NA)", "stats::lag(x)"
  )
  for (term in terms) {
    expect_refusal(suff_stats(reformulate(term, "y"), table), term, "unsupported")
  }
  log <- function(x) base::log(x + 1)
  expect_refusal(suff_stats(y ~ log(z), table), "log(z)", "unsupported")
  expect_identical(nobs(suff_stats(y ~ base::log(z), table)), 240)
})

test_that("dates and times from a table keep their units and labels in new rows", {
  d <- transform(mixed_table(), o = NULL, day = as.Date("2024-01-01") + g)
  table <- uploader(local_sqlite(extended_types = TRUE))(d)
  expect_identical(levels_of(suff_stats(y ~ factor(day), table)), format(as.Date("2024-01-01") + 1:12))
  f <- quick_fit(y ~ day, table)
  expect_equal(fitted(f, data.frame(day = as.POSIXct("2024-01-05", "UTC"))), fitted(f, d[d$g == 4, ][1, ]))
})

test_that("a response that a part lacks does not empty the part", {
  d <- transform(mixed_table(), o = NULL, y2 = replace(y2, k == 1, NA))
  table <- uploader(local_sqlite())(d)
  parts <- c(suff_stats(cbind(y, y2) ~ x, table, subset = k == 1), suff_stats(cbind(y, y2) ~ x, table, subset = k > 1))
  expect_model_from(parts, list(cbind(y, y2) ~ x, prior = wide_priors()), d)
})

test_that("an engine that we do not know must keep to the standard", {
  connection <- local_sqlite()
  unknown <- utils::modifyList(sql_dialect(connection), standard_dialect)
  expect_refusal(check_standard_engine(connection, unknown), "in chunks", "unsupported")
  expect_null(check_standard_engine(local_postgres(), standard_dialect))
})

for (engine in c("SQLite", "PostgreSQL")) {
  connect <- function(env = parent.frame()) if (engine == "SQLite") local_sqlite(env = env) else local_postgres(env)

  test_that(paste(engine, "refuses a table that differs from query to query"), {
    connection <- connect()
    d <- transform(mixed_table(), o = NULL)
    table <- uploader(connection)(d)
    view <- function(columns) {
      dplyr::tbl(connection, dbplyr::sql(paste("SELECT", columns, "FROM", dbplyr::remote_name(table))))
    }
    unit <- if (engine == "SQLite") "(RANDOM() / 2e19 + 0.5)" else "RANDOM()"
    unsteady <- list(
      dplyr::slice_sample(table, n = 100),
      view(paste("count, 1.7e9 + 100 *", unit, "AS x")),
      view(paste("count, 1e-9 *", unit, "AS x")),
      view(paste("count, CASE WHEN", unit, "< 0.5 THEN 'arm 1' ELSE 'arm 2' END AS x")),
      view("count, ROW_NUMBER() OVER (ORDER BY RANDOM()) AS x")
    )
    for (rows in unsteady) {
      for (family in c("gaussian", "negbinomial")) {
        expect_refusal(suff_stats(count ~ x, rows, family), "dplyr::compute()", "database")
      }
    }
    arguments <- list(y ~ x + f, prior = wide_priors())
    expect_model_from(view("y, x, f") |> dplyr::arrange(x) |> head(100), arguments, d[order(d$x)[1:100], ])
    shuffled <- dbplyr::sql(paste("SELECT * FROM", dbplyr::remote_name(table), "ORDER BY RANDOM() LIMIT 240"))
    expect_model_from(dplyr::tbl(connection, shuffled), arguments, d)
  })

  test_that(paste(engine, "keeps 64-bit ids apart, and does not overflow integers"), {
    ids <- c("-9007199254740993", "9", "10", "9007199254740992", "9007199254740993")
    d <- data.frame(y = cars$dist, id = ids[c(2:5, 1)], k = 50000L + cars$speed)
    table <- typed_table(connect(), d, c(y = "FLOAT", id = "BIGINT", k = "INTEGER"))
    expect_identical(levels_of(suff_stats(y ~ (1 | id), table)), ids)
    expect_identical(levels_of(suff_stats(y ~ (1 | id), table, subset = abs(id) < 99)), c("9", "10"))
    expect_refusal(suff_stats(y ~ (1 | I(id + 1)), table), "more digits", "unsupported")
    expect_model_from(table, list(y ~ I(k * k / 1e5), prior = wide_priors()), transform(d, k = as.double(k)))
  })
}

test_that("text is compared byte by byte, whatever its column's type and collation", {
  d <- data.frame(y = cars$dist[1:48], f = c("a", "A", "a ", "b"))
  tables <- c(
    lapply(paste("TEXT COLLATE", c("NOCASE", "RTRIM")), function(type) list(local_sqlite, type)),
    lapply(c("citext", "letter", "text COLLATE caseless"), function(type) list(local_postgres, type))
  )
  check <- function(connect, type) {
    table <- typed_table(connect(env = environment()), d, c(y = "FLOAT", f = type))
    expect_identical(levels_of(suff_stats(y ~ f, table)), sort(unique(d$f)))
    expect_identical(nobs(suff_stats(y ~ 1, table, subset = f == "a")), 12)
    expect_identical(nobs(suff_stats(y ~ 1, table, subset = f %in% c("A", "c"))), 12)
  }
  for (table in tables) {
    do.call(check, table)
  }
})

test_that("PostgreSQL's reals, NaN, padded text and times without a zone are what its driver gives", {
  withr::local_timezone("Asia/Tokyo")
  d <- data.frame(y = cars$dist, r = c(0.1, 0.2, NaN, 0.3, 0.4), f = c("a", "bb"), at = "2024-01-01 00:30:00")
  d$day <- replace(rep("2024-01-01", 50), 7, "infinity")
  table <- typed_table(local_postgres(), d, c(y = "FLOAT", r = "real", f = "char(2)", at = "timestamp", day = "date"))
  expect_identical(nobs(suff_stats(y ~ 1, table, subset = r == 0.1)), 10)
  expect_identical(nobs(suff_stats(y ~ 1, table, subset = r > 0.3)), 10)
  expect_message(suff_stats(y ~ r, table), "Dropped 10 rows")
  expect_identical(levels_of(suff_stats(y ~ f, table)), c("a ", "bb"))
  expect_identical(nobs(suff_stats(y ~ 1, table, subset = at == as.POSIXct("2024-01-01 00:30:00"))), 50)
  expect_refusal(suff_stats(y ~ day, table), "`day`", "data")
  expect_refusal(suff_stats(y ~ I(y * 1e300 * 1e300), table), "overflow", "database")
})
