# Random models on awkward tables, read inside a database and from the rows that its driver fetches.

one_of <- function(...) {
  choice <- sample.int(...length(), 1L)
  ...elt(choice)
}

awkward_rows <- function(n = 150) {
  draw <- function(values) replace(sample(values, n, TRUE), sample(n, 3L), NA)
  start <- as.POSIXct("2024-01-20", tz = "UTC") + 3600 * sample(0:999, n, TRUE)
  data.frame(
    x = draw(c(round(rnorm(40, 0, 2), 1), 0, 0.1, 0.5, 1.5, -2.5, -0.5)),
    z = draw(c(round(runif(9, 0.2, 9), 2), 0.125, 1, 2, 5, 8, 10, 1000)),
    e = draw(c(-3:3, 0.25, 0.25, 1e-9, Inf, -Inf, NaN)),
    k = draw(-3:4),
    m = draw(c(99999L, 100000L, 100002L)),
    f = draw(c("a", "A", "a ", "b", "it's", "")),
    b = draw(c(TRUE, FALSE)),
    day = draw(as.Date("1969-12-29") + c(0:3, 40)),
    start = start,
    end = start + draw(c(30, 5400, 86400, 2e5)),
    g = draw(c(2, 10, 100, -1, 4e15)),
    w = sample(c(0, 0.5, 1, 1, 2), n, TRUE),
    y = round(rnorm(n), 3),
    y2 = draw(round(rnorm(n), 3)),
    count = rpois(n, 3),
    nothing = NA
  )
}

awkward_table <- function(connection) {
  rows <- awkward_rows()
  if (inherits(connection, "SQLiteConnection")) {
    rows$b <- as.integer(rows$b)
    rows$e <- c(`Inf` = "9e999", `-Inf` = "-9e999", `NaN` = NA)[as.character(rows$e)] |>
      ifelse(test = !is.finite(rows$e), no = rows$e)
    for (name in c("day", "start", "end")) {
      text <- format(rows[[name]], if (name == "day") "%Y-%m-%d" else "%Y-%m-%d %H:%M:%S")
      rows[[name]] <- one_of(text, as.double(rows[[name]]))
    }
    types <- c(
      x = one_of("REAL", "NUMERIC"), z = one_of("REAL", "NUMERIC"), b = "BOOLEAN", start = "TIMESTAMP",
      f = paste("TEXT COLLATE", one_of("BINARY", "NOCASE", "RTRIM")), end = "TIMESTAMP", e = "REAL"
    )
  } else {
    rows[c("start", "end")] <- lapply(rows[c("start", "end")], format, "%Y-%m-%d %H:%M:%S")
    number <- function() one_of("float8", "real", "numeric", "numeric(8, 2)", "measure")
    time <- function() one_of("timestamp", "timestamptz")
    types <- c(
      x = number(), z = number(), e = one_of("float8", "real"), b = "boolean", start = time(), end = time(),
      f = one_of("text", "varchar(9)", "char(5)", "citext", "letter", "text COLLATE caseless")
    )
  }
  typed_table(connection, rows, c(
    types, k = "SMALLINT", m = "INTEGER", day = "DATE", g = "BIGINT", w = "FLOAT", y = "FLOAT", y2 = "FLOAT",
    count = "INTEGER", nothing = "INTEGER"
  ))
}

random_number <- function(depth) {
  if (depth <= 0) {
    return(one_of("x", "x", "z", "z", "k", "k", "b"))
  }
  a <- function() random_number(depth - sample(2L, 1L))
  constant <- function() one_of("2", "3L", "0.5", "(-1)", "0.1", "TRUE")
  one_of(
    sprintf("(%s %s %s)", a(), one_of("+", "-", "*"), one_of(a(), constant())),
    sprintf("(%s / %s)", a(), one_of("z", "2L", "(k + 0.5)", "pmax(e, 1)")),
    sprintf("(%s %s %s)", one_of("k", "m", "(-k)", sprintf("round(%s)", a())), one_of("%%", "%/%"), one_of(3, "-2L")),
    sprintf("pmin(%s^%s, 50)", a(), one_of("2", "3", "0.5", "-1", "0", "k", "x", "(1 / 3)")),
    sprintf("%s(%s)", one_of("abs", "floor", "ceiling", "round", "trunc", "as.integer", "as.numeric", "-"), a()),
    sprintf("%s(%s)", one_of("sqrt", "sin", "cos"), one_of(a(), "pmin(e, 9)")),
    sprintf("pmax(%s(%s), -9)", one_of("log", "log2", "log10", "log1p"), a()),
    one_of("floor(log10(z))", "floor(log2(z))", "log(z, 3)", "log(base = 2, z)", "exp(-z)", "(m / 7L - 14285)"),
    sprintf("pmin(pmax(%s, -4), 4)", random_unbounded(depth - 1)),
    sprintf("ifelse(%s, %s, %s)", random_flag(depth - 1), a(), one_of(a(), constant(), "NA")),
    sprintf("%s(%s, %s)", one_of("pmin", "pmax"), a(), one_of(a(), constant(), "1, k")),
    sprintf("(%s * %s)", random_flag(depth - 1), a()),
    one_of(
      "as.numeric(day)", "as.numeric(day - as.Date('1970-01-02'))", "as.numeric(end - start, units = 'hours')",
      "as.numeric(difftime(end, start, units = 'days'))", "as.numeric(as.character(k))", "(as.numeric(start) %% 7)",
      "pmax(0, day - as.Date('1969-12-31'))", "as.numeric(pmin(day, as.Date('1970-01-01')) + 1)",
      "as.numeric(abs(day - as.Date('1970-01-01')) * 2)", "as.numeric(day + as.difftime(2, units = 'weeks'))",
      "as.numeric(difftime(end, start, units = 'mins') - as.difftime(1, units = 'days'))"
    )
  )
}

random_unbounded <- function(depth) {
  a <- function() one_of("e", random_number(depth))
  one_of(
    "e", sprintf("(%s %s %s)", a(), one_of("+", "-", "*", "/", "/", "^"), a()),
    sprintf("%s(%s)", one_of("exp", "log", "sqrt", "floor", "round", "sin", "as.integer", "log1p", "log2"), a())
  )
}

random_flag <- function(depth) {
  a <- function() one_of(random_number(depth), random_number(depth), random_unbounded(depth - 1))
  compare <- function() one_of("<", "<=", ">", ">=", "==", "!=")
  if (depth > 0 && runif(1) < 0.3) {
    inner <- function() one_of(random_flag(depth - 1), random_flag(depth - 1), "k", "NA")
    return(one_of(sprintf("(%s %s %s)", random_flag(0), one_of("&", "|"), inner()), sprintf("(!%s)", random_flag(0))))
  }
  one_of(
    sprintf("(%s %s %s)", a(), compare(), one_of("0", "1", "0.1", "2L", a())),
    sprintf("(%s %s %s)", a(), one_of("<", ">="), one_of("0.5", "1", "Inf", "k")),
    sprintf("is.na(%s)", one_of(a(), "f", "day", "e", "nothing")),
    sprintf("(%s %%in%% %s)", one_of("k", "x", "b", a()), one_of("c(1, 2, 0.1)", "c(0, NA)", "-2:1", "NULL", "TRUE")),
    sprintf("(%s %s %s)", one_of("f", "factor(f)", "as.character(f)"), one_of("==", "!="), one_of("'a'", "'a '", "''")),
    sprintf("(f %%in%% %s)", one_of("c('A', \"it's\")", "c('a', NA)", "factor(c('b', 'a    '))", "letters")),
    sprintf("(%s %s %s)", one_of("day", "day + 1"), compare(), one_of("as.Date('1969-12-31')", "'1970-01-01'", "0")),
    sprintf("(start %s as.POSIXct('2024-02-05 12:00', tz = 'Asia/Tokyo'))", one_of("<", ">=")),
    sprintf("(end - start %s as.difftime(90, units = 'mins'))", compare())
  )
}

# Terms that look translatable and are easy to get wrong. Refusing them is right too.
random_trap <- function() {
  one_of(
    "I(f > 'a')", "as.numeric(end - start)", "I(end - start > 100)", "I(k == '2')", "I(f == 1)", "I(isTRUE(k > 0) + x)",
    "I(x + ifelse(TRUE, k, 0))", "as.numeric(factor(k))", "factor(floor(sqrt(k)))", "I(x %% 0.1)", "round(x, 1)",
    "ifelse(b, f, 0)", "ifelse(b, factor(f), 'a')", "I(factor(k) == 2)", "I(day > start)", "scale(x, T, F)",
    "I(k %in% x)", "pmin(x, k, na.rm = TRUE)", "I(x * c(1, 2))", "as.numeric(f)", "I(1 / -k > 0)", "e", "log(k)"
  )
}

random_term <- function() {
  if (runif(1) < 0.06) {
    return(random_trap())
  }
  labelled <- function() one_of("k", "m", "f", "b", "day", "g", "pmin(z, 2)", "k %/% 2", random_flag(0))
  one_of(
    sprintf("I(%s)", random_number(2)), sprintf("I(%s)", random_number(3)), sprintf("I(%s)", random_flag(1)),
    sprintf("I(%s):%s", random_number(1), one_of("f", "b", "z")),
    sprintf(one_of("factor(%s)", "I(factor(%s))", "as.character(%s)", "ordered(%s)", "as.factor(%s)"), labelled()),
    sprintf("ifelse(%s, %s, %s)", random_flag(1), one_of("f", "'b'"), one_of("'other'", "NA", "'B'")),
    one_of(
      "f", "b", "day", "start", "x", "poly(k, 2, raw = TRUE)", "poly(x, degree = 1, raw = TRUE)", "I(day + k)",
      "scale(z, 2, FALSE)", "scale(x, center = FALSE, scale = 3)", "difftime(end, start, units = 'weeks')"
    )
  )
}

# The arguments of suff_model(), but for the data.
random_case <- function() {
  response <- one_of("y", "y", "y", "count", "I(y > 0)", "cbind(y, y2)")
  family <- switch(response, count = one_of("poisson", "negbinomial"), `I(y > 0)` = "bernoulli", "gaussian")
  grouped <- response != "cbind(y, y2)" && runif(1) < 0.3
  terms <- c(
    replicate(sample(2L, 1L), random_term()),
    if (grouped) sprintf("(1 | %s)", one_of("g", "f", "day", "k", "b", "factor(m)", "f:b", "x")),
    if (runif(1) < 0.1) "offset(log(z) / 4)"
  )
  formula <- paste(response, if (runif(1) < 0.3) "| weights(w)", "~", paste(terms, collapse = " + "))
  classes <- c("Intercept", "b", if (grouped) "sd", if (family == "gaussian") "sigma")
  prior <- set_prior("normal(0, 2)", classes)
  c(
    list(formula = stats::as.formula(formula, globalenv()), family = family, prior = prior),
    if (runif(1) < 0.35) list(subset = str2lang(if (runif(1) < 0.1) one_of("-1", "abs(k)", "2") else random_flag(1)))
  )
}

# Whether an expression's SQL has R's value in every row: "same", "refused" or "differs".
compare_values <- function(expression, table, rows) {
  connection <- dbplyr::remote_con(table)
  dialect <- sql_dialect(connection)
  from <- paste0("(", dbplyr::sql_render(table), ") AS source_rows")
  names <- intersect(all.vars(expression), names(rows))
  columns <- Map(translate_column, names, column_prototypes(connection, dialect, from, names), list(dialect))
  scope <- new_scope(columns, dialect, globalenv())
  got <- tryCatch(suffbayes_error = function(e) NULL, {
    sql <- as_sql_number(translate(expression, scope), dialect)
    doubted <- sql_any(c("1 = 0", scope$doubts))
    run_query(connection, sprintf("SELECT %s AS v, CASE WHEN %s THEN 1 ELSE 0 END AS d FROM %s", sql, doubted, from))
  })
  if (is.null(got)) {
    return("refused")
  }
  want <- as.double(suppressWarnings(eval(expression, data_mask(rows))))
  agrees <- (is.na(want) & is.na(got$v) & !is.nan(got$v)) | want == got$v | abs(got$v / want - 1) < 1e-9 |
    abs(got$v - want) < 1e-12
  if (all(agrees %in% TRUE | got$d == 1)) "same" else "differs"
}

# "same", "refused" by the database alone, "invalid" for both, or what differs.
compare_case <- function(case, table, rows) {
  attempt <- function(verb, ...) {
    tryCatch(suppressWarnings(suppressMessages(do.call(verb, c(case, list(...))))), suffbayes_error = identity)
  }
  models <- list(attempt(suff_model, data = rows), attempt(suff_model, data = table))
  failed <- vapply(models, inherits, TRUE, "error")
  if (any(failed)) {
    outcome <- if (all(failed)) "invalid" else if (failed[2L]) "refused" else "accepted what R cannot fit"
    return(structure(outcome, why = conditionMessage(models[failed][[1L]])))
  }
  differ <- function(pair, facet) !identical(facet(pair[[1L]]), facet(pair[[2L]]))
  if (differ(models, function(model) names(model$constrain(model$start)))) {
    return("other names")
  }
  if (density_gaps(models) > 1e-6) {
    return("another density")
  }
  fits <- lapply(list(rows, table), function(data) attempt(fit_suff, data = data, chains = 1, iter = 120, seed = 1))
  if (differ(fits, function(fit) as.double(nobs(fit))) || differ(fits, posterior::variables)) {
    return("other rows or levels")
  }
  if (prediction_gap(fits) > 1e-6) "other predictions" else "same"
}

# The spread of the differences between two densities, relative to their size.
density_gaps <- function(models) {
  one <- models[[1L]]
  gaps <- vapply(1:3, function(k) {
    x <- one$start + 0.03 * sin(k * seq_along(one$start)) * pmin(abs(one$start), 1)
    one$log_density(x) - models[[2L]]$log_density(models[[2L]]$unconstrain(one$constrain(x)))
  }, 0)
  diff(range(gaps)) / max(1, abs(one$log_density(one$start)))
}

# With the first fit's draws, the second must predict for a few of the rows what the first has for them.
prediction_gap <- function(fits) {
  stopifnot(!is.null(fits[[1L]][["draws"]]))
  fits[[2L]]$draws <- fits[[1L]]$draws
  want <- posterior_linpred(fits[[1L]])
  want <- matrix(matrix(want, nrow(want))[1L, ], ncol(want))
  few <- seq_len(min(nrow(want), 8L))
  got <- suppressWarnings(posterior_linpred(fits[[2L]], newdata = fits[[1L]]$rows$data[few, , drop = FALSE]))
  max(abs(matrix(got, nrow(got))[1L, ] - c(want[few, ])) / pmax(abs(c(want[few, ])), 1))
}

# The outcome of each case, named by what it was.
differential_run <- function(connection, seeds, cases_each = 6L) {
  unlist(recursive = FALSE, lapply(seeds, function(seed) {
    withr::local_seed(seed)
    withr::local_timezone(one_of("UTC", "America/New_York"))
    table <- awkward_table(connection)
    rows <- fetched(table)
    cases <- replicate(cases_each, random_case(), simplify = FALSE)
    labels <- vapply(cases, function(case) paste(seed, deparse1(case$formula), "|", deparse1(case$subset)), "")
    stats::setNames(lapply(cases, compare_case, table, rows), labels)
  }))
}
