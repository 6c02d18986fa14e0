# Connections that close with the calling test, and tables with declared types.

local_sqlite <- function(..., env = parent.frame()) {
  skip_if_not_installed("dbplyr")
  skip_if_not_installed("RSQLite")
  withr::local_db_connection(DBI::dbConnect(RSQLite::SQLite(), ...), .local_envir = env)
}

local_postgres <- function(env = parent.frame()) {
  skip_if_not_installed("dbplyr")
  skip_if_not_installed("RPostgreSQL")
  skip_if(!nzchar(Sys.getenv("SUFFBAYES_POSTGRES_PORT")), "no PostgreSQL server was started")
  connection <- withr::local_db_connection(.local_envir = env, DBI::dbConnect(
    RPostgreSQL::PostgreSQL(), host = "127.0.0.1", port = Sys.getenv("SUFFBAYES_POSTGRES_PORT"), user = "suffbayes",
    dbname = "postgres"
  ))
  # dbplyr warns, once, that this driver predates its current interface.
  suppressWarnings(dbplyr::sql_render(uploader(connection)(cars)))
  if (!nrow(DBI::dbGetQuery(connection, "SELECT 1 FROM pg_type WHERE typname = 'letter'"))) {
    DBI::dbExecute(connection, "
      CREATE EXTENSION citext;
      CREATE TYPE letter AS ENUM ('b', 'it''s', 'a ', 'A', 'a', '');
      CREATE DOMAIN measure AS real;
      CREATE COLLATION caseless (provider = icu, locale = 'und-u-ks-level2', deterministic = false)
    ")
  }
  connection
}

# Writes each value as text, which the engine reads as the column's type. Missing values become NULL.
typed_table <- function(connection, data, types) {
  name <- basename(tempfile("typed"))
  literals <- lapply(data[names(types)], function(x) {
    text <- if (is.double(x) && !is.object(x)) sprintf("%.17g", x) else as.character(x)
    ifelse(is.na(x) & !text %in% "NaN", "NULL", DBI::dbQuoteString(connection, text))
  })
  columns <- toString(paste(DBI::dbQuoteIdentifier(connection, names(types)), types))
  DBI::dbExecute(connection, sprintf("CREATE TABLE %s (%s)", name, columns))
  rows <- paste0("(", do.call(paste, c(unname(literals), sep = ", ")), ")", collapse = ", ")
  DBI::dbExecute(connection, paste("INSERT INTO", name, "VALUES", rows))
  # Drivers warn of the types that they give as text.
  suppressWarnings(dplyr::tbl(connection, name))
}

fetched <- function(table) {
  suppressWarnings(DBI::dbGetQuery(dbplyr::remote_con(table), dbplyr::sql_render(table)))
}
