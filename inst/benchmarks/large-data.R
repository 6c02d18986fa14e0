# More rows than memory: chunks, PostgreSQL and Spark.

time_chunks <- function(chunk_rows = 250000) {
  measure <- function(rows) {
    left <- rows
    making <- scanning <- 0
    next_chunk <- function() {
      if (left <= 0) {
        return(NULL)
      }
      left <<- left - chunk_rows
      made <- seconds({
        chunk <- list2DF(sapply(c("y", paste0("x", 1:9)), function(name) runif(chunk_rows), simplify = FALSE))
        chunk$y <- chunk$y + chunk$x1
      })
      making <<- making + made
      scanning <<- scanning + seconds(bare_scan(chunk))
      chunk
    }
    memory <- peak_memory(total <- seconds(fit_suff(y ~ ., next_chunk)))
    ours <- total - making - scanning
    list(
      Rows = count_label(rows),
      `Making the chunks` = duration(making),
      `Our code` = duration(ours),
      `Bare scan` = duration(scanning),
      Ratio = ratio(ours / scanning),
      `Peak memory (MB)` = figure(memory[["peak"]])
    )
  }
  list(chunks = markdown_table(lapply(c(1e7, 1e8), function(rows) in_child(measure(rows)))))
}

time_passes <- function(chunk_rows = 100000) {
  measure <- function(rows) {
    left <- making <- 0
    next_chunk <- function(reset) {
      if (reset) {
        set.seed(1)
        left <<- rows
      } else if (left > 0) {
        left <<- left - chunk_rows
        making <<- making + seconds({
          chunk <- list2DF(sapply(paste0("x", 1:10), function(name) runif(chunk_rows), simplify = FALSE))
          chunk$y <- runif(chunk_rows) < plogis(chunk$x1 - 2 * chunk$x2)
        })
        chunk
      }
    }
    memory <- peak_memory(total <- seconds(fit <- fit_suff(y ~ ., next_chunk, bernoulli(), algorithm = "laplace")))
    list(
      Rows = count_label(rows), Passes = figure(fit$passes$count), `Making the chunks` = duration(making),
      `Our code` = duration(total - making), Distance = figure(summary(fit)$distance),
      `Peak memory (MB)` = figure(memory[["peak"]])
    )
  }
  list(passes = markdown_table(list(in_child(measure(1e8)))))
}

# The table is made inside the engine, from `numbers`, a relation whose column `id` counts the rows.
generated_rows <- function(numbers) {
  paste(
    "SELECT x1, x2, x3, g, x1 - 2 * x2 + SIN(g) + noise AS y FROM (SELECT SIN(id * 1.1) AS x1, SIN(id * 2.3) AS x2,",
    "SIN(id * 3.7) AS x3, SIN(id * 5.9) AS noise, CAST(id % 100 AS INTEGER) AS g FROM", numbers, ") AS parts"
  )
}

compare_with_fetching <- function(engine, connection) {
  priors <- set_prior("normal(0, 5)", c("b", "Intercept", "sd", "sigma"))
  fit <- function(data) fit_suff(y ~ x1 + x2 + x3 + (1 | g), data, prior = priors, seed = 1)
  table <- dplyr::tbl(connection, "measurements")
  DBI::dbGetQuery(connection, "SELECT SUM(y) AS total FROM measurements")
  memory <- peak_memory(time <- seconds(inside <- fit(table)))
  fetch_memory <- peak_memory(
    fetch_time <- seconds(fetched <- fit(DBI::dbGetQuery(connection, "SELECT * FROM measurements")))
  )
  list(
    Engine = engine,
    `In the engine` = duration(time),
    `Its memory in R (MB)` = figure(memory[["extra"]]),
    `Fetch and fit` = duration(fetch_time),
    `Its memory in R (MB)` = figure(fetch_memory[["extra"]]),
    Gap = sprintf(
      "%.3f", largest_gap(describe_draws(parameter_draws(fetched)), describe_draws(parameter_draws(inside)))
    )
  )
}

# PostgreSQL needs the server that dev/with-postgres starts, and Spark the adapter in a checkout's tests.
time_databases <- function(port = Sys.getenv("SUFFBAYES_POSTGRES_PORT"), adapter = "tests/spark/adapter.R") {
  postgres <- function() {
    connection <- DBI::dbConnect(
      RPostgreSQL::PostgreSQL(), host = "127.0.0.1", port = port, user = "suffbayes", dbname = "postgres"
    )
    on.exit(DBI::dbDisconnect(connection))
    DBI::dbExecute(
      connection,
      paste("CREATE UNLOGGED TABLE measurements AS", generated_rows("generate_series(1, 10000000) AS id"))
    )
    DBI::dbExecute(connection, "VACUUM ANALYZE measurements")
    compare_with_fetching("PostgreSQL", connection)
  }
  spark <- function() {
    source(adapter)
    connection <- spark_connect(getwd())
    on.exit(spark_disconnect(connection))
    DBI::dbGetQuery(connection, paste("CACHE TABLE measurements AS", generated_rows("range(10000000)")))
    compare_with_fetching("Spark", connection)
  }
  rows <- c(if (nzchar(port)) list(in_child(postgres())), if (file.exists(adapter)) list(in_child(spark())))
  if (length(rows)) list(databases = markdown_table(rows))
}
