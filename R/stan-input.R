# A Stan program's text, the files that it includes, and its data, as the core takes them.

# Bytes that are not UTF-8 can stand only in comments and messages, where a question mark does no harm.
as_utf8 <- function(lines) {
  lines <- ifelse(Encoding(lines) == "latin1", enc2utf8(lines), lines)
  paste(iconv(lines, "UTF-8", "UTF-8", sub = "?"), collapse = "\n")
}

is_file <- function(path) isTRUE(attempt(utils::file_test("-f", path)))

read_text <- function(path) {
  lines <- tryCatch(readLines(path, warn = FALSE, skipNul = TRUE), condition = function(e) {
    fail("argument", "The file ", quoted(path), " cannot be read: ", conditionMessage(e))
  })
  as_utf8(lines)
}

# The program, and then each file that it may include. The core refuses an `#include` of one that is not here.
stan_files <- function(code, include_paths) {
  if (!is.character(code) || !length(code) || anyNA(code)) {
    fail("argument", "`code` must be the text of a Stan program, or the path of one.")
  }
  if (!is.character(include_paths) || !all(dir.exists(include_paths))) {
    fail("argument", "`include_paths` must be the paths of folders that exist.")
  }
  is_path <- length(code) == 1L && !grepl("[{\n]|^\\s*#include", code, useBytes = TRUE)
  if (is_path && !is_file(code)) {
    fail("argument", "`code` has no block, so it was taken for a path; there is no file ", quoted(as_utf8(code)), ".")
  }
  files <- list(list(name = "", text = if (is_path) read_text(code) else as_utf8(unclass(code))))
  folders <- c(include_paths, if (is_path) dirname(code), ".")
  read <- 0L
  while (read < min(length(files), 1000L)) {
    read <- read + 1L
    for (name in setdiff(included_names(files[[read]]$text), pluck(files, "name"))) {
      path <- Find(is_file, c(file.path(folders, name), name))
      files <- c(files, if (!is.null(path)) list(list(name = name, text = read_text(path))))
    }
  }
  files
}

included_names <- function(text) {
  found <- regmatches(text, gregexpr("#include[ \t]*(\"[^\"\n]*|'[^'\n]*|<[^>\n]*|[^[:space:]]*)", text, perl = TRUE))
  sub("^#include[ \t]*[\"'<]?", "", found[[1L]])
}

# `names` are those that the program declares. Stan ignores any others, and so does this.
stan_data <- function(data, names) {
  if (is_string(data)) {
    if (!is_file(data)) {
      fail("argument", "`data` must be a list or the path of a JSON file, but there is no file ", quoted(data), ".")
    }
    return(list(json = read_text(data)))
  }
  if (is.environment(data)) {
    data <- mget(intersect(names, ls(data)), data)
  }
  if (!is.null(data) && (!is.list(data) || (length(data) && is.null(names(data))))) {
    fail("argument", "`data` must be a named list, or the path of a JSON file.")
  }
  twice <- intersect(names, names(data)[duplicated(names(data))])
  if (length(twice)) {
    fail("data", "`data` has ", quoted(twice), " twice. Keep one.")
  }
  given <- function(name) {
    found <- stan_array(data[[name]])
    c(list(name = name), if (is.character(found)) list(dims = NULL, values = NULL, fault = found) else found)
  }
  list(list = lapply(intersect(names, names(data)), given))
}

# The `dims` and `values` of one variable, or a text that says why it has none.
stan_array <- function(x) {
  if (is.list(x)) {
    return(stacked_arrays(x))
  }
  if (!is.null(x) && !is.numeric(x) && !is.logical(x) && !is.factor(x)) {
    return(paste0("is of class ", class(x)[1L], ", and Stan takes numbers alone"))
  }
  values <- as.double(x)
  missing <- if (anyNA(values)) which(is.na(values) & !is.nan(values))
  if (length(missing)) {
    return(paste0("is NA at element ", missing[1L], ", and Stan takes no missing values"))
  }
  list(dims = dim(x) %||% if (length(x) != 1L) length(x), values = values)
}

# As in rstan, a list's members go along the first dimension, and a data frame's columns along the second.
stacked_arrays <- function(x) {
  members <- lapply(unname(x), stan_array)
  dims <- unique(lapply(members, function(own) if (is.list(own)) as.double(own$dims)))
  if (length(dims) > 1L || any(vapply(members, is.character, TRUE))) {
    return(Find(is.character, members) %||% "is a list whose members differ in size")
  }
  values <- as.double(unlist(pluck(members, "values")))
  if (is.data.frame(x)) {
    return(list(dims = c(nrow(x), length(values) %/% max(nrow(x), 1L)), values = values))
  }
  list(dims = c(length(x), unlist(dims)), values = c(t(matrix(values, ncol = max(length(x), 1L)))))
}
