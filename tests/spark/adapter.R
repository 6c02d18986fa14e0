# Just enough of DBI and dbplyr to run SQL on pyspark, through server.py. It stands in for sparklyr.

loadNamespace("DBI")
methods::setClass(
  "SparkConnection",
  contains = methods::className("DBIConnection", "DBI"),
  slots = c(requests = "ANY", replies = "ANY"),
  where = globalenv()
)

spark_request <- function(connection, ...) {
  writeLines(jsonlite::toJSON(list(...), auto_unbox = TRUE), connection@requests)
  flush(connection@requests)
  line <- readLines(connection@replies, 1L)
  if (!length(line)) {
    stop("Spark has stopped.")
  }
  reply <- jsonlite::fromJSON(line)
  if (!is.null(reply$error)) {
    stop(reply$error)
  }
  reply
}

spark_methods <- list(
  dbQuoteIdentifier = function(conn, x, ...) {
    DBI::SQL(sprintf("`%s`", gsub("`", "``", x, fixed = TRUE)), names = names(x))
  },
  dbQuoteString = function(conn, x, ...) DBI::SQL(sprintf("'%s'", gsub("(['\\\\])", "\\\\\\1", x))),
  dbGetQuery = function(conn, statement, ...) {
    path <- tempfile()
    on.exit(unlink(path, recursive = TRUE))
    reply <- spark_request(conn, sql = as.character(statement), path = path)
    if (!length(reply$names)) {
      return(data.frame())
    }
    types <- c(string = "c", boolean = "l", timestamp = "T", date = "D")[reply$types]
    parts <- list.files(path, "csv$", full.names = TRUE)
    parts <- parts[file.size(parts) > 0]
    # readr does not know Spark's "Infinity", so the numbers of a small result are left to R.
    number <- if (sum(file.size(parts)) < 1e6) "c" else "d"
    rows <- readr::read_csv(
      if (length(parts)) parts else I(""), reply$names, paste(ifelse(is.na(types), number, types), collapse = ""),
      na = "NA", trim_ws = FALSE, skip_empty_rows = FALSE, lazy = FALSE, progress = FALSE
    )
    if (!length(parts)) {
      rows <- sapply(reply$names, function(name) logical(), simplify = FALSE)
    }
    rows[is.na(types)] <- lapply(rows[is.na(types)], as.double)
    as.data.frame(rows, check.names = FALSE)
  }
)
for (name in names(spark_methods)) {
  methods::setMethod(
    getExportedValue("DBI", name), c("SparkConnection", "character"), spark_methods[[name]], where = globalenv()
  )
}
registerS3method("dbplyr_edition", "SparkConnection", function(con) 2L, asNamespace("dbplyr"))

# `root` is the checkout, where dev/setup has installed pyspark.
spark_connect <- function(root) {
  path <- tempfile("replies")
  system2("mkfifo", path)
  command <- paste(shQuote(file.path(root, c(".build/python/bin/python", "tests/spark/server.py"))), collapse = " ")
  methods::new("SparkConnection", requests = pipe(paste(command, path), "w"), replies = file(path, "r", raw = TRUE))
}

spark_disconnect <- function(connection) {
  close(connection@requests)
  close(connection@replies)
}

spark_upload <- function(connection, data) {
  path <- tempfile("rows")
  types <- c(numeric = "DOUBLE", integer = "INT", character = "STRING", logical = "BOOLEAN", POSIXct = "TIMESTAMP")
  schema <- toString(paste(
    DBI::dbQuoteIdentifier(connection, names(data)), types[vapply(data, function(x) class(x)[1L], "")]
  ))
  data[] <- lapply(data, function(x) if (inherits(x, "POSIXct")) format(x, "%Y-%m-%d %H:%M:%S", tz = "UTC") else x)
  readr::write_csv(data, path, col_names = FALSE, progress = FALSE)
  spark_request(connection, name = basename(path), path = path, schema = schema)
  dplyr::tbl(connection, basename(path))
}
