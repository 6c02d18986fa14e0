# SUFFBAYES_SQL_TABLES = 60 makes this a hunt of 360 models and 3,000 expressions for each engine.
tables <- seq_len(as.integer(Sys.getenv("SUFFBAYES_SQL_TABLES", "5")))

for (engine in c("SQLite", "PostgreSQL")) {
  connect <- function(env = parent.frame()) {
    if (engine == "SQLite") local_sqlite(extended_types = TRUE, env = env) else local_postgres(env)
  }

  test_that(paste("random models on", engine, "are those of the fetched rows, or are refused"), {
    outcomes <- unlist(differential_run(connect(), tables))
    expect_identical(outcomes[!outcomes %in% c("same", "refused", "invalid")], outcomes[0L])
    expect_gt(mean(outcomes == "same"), 0.6)
    expect_gt(sum(outcomes == "same"), 5 * sum(outcomes == "refused"))
  })

  test_that(paste("random expressions on", engine, "have R's value in every row"), {
    connection <- connect()
    outcomes <- unlist(lapply(tables, function(seed) {
      withr::local_seed(seed)
      table <- awkward_table(connection)
      rows <- fetched(table)
      texts <- replicate(50L, one_of(random_number(3), random_flag(2), random_unbounded(2)))
      vapply(texts, function(text) compare_values(str2lang(text), table, rows), "")
    }))
    expect_identical(names(which(outcomes == "differs")), character())
    expect_gt(mean(outcomes == "same"), 0.95)
  })
}
