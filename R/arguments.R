# Validators whose one-sentence errors name the argument.

is_number <- function(x) is.numeric(x) && length(x) == 1L && is.finite(x)

is_string <- function(x) is.character(x) && length(x) == 1L && !is.na(x)

check_count <- function(x, name, least = 1L, most = .Machine$integer.max) {
  if (!is_number(x) || x != round(x) || x < least || x > most) {
    fail("argument", "`", name, "` must be a whole number from ", least, " to ", big_number(most), ".")
  }
  as.integer(x)
}

check_flag <- function(x, name) {
  if (!isTRUE(x) && !isFALSE(x)) {
    fail("argument", "`", name, "` must be TRUE or FALSE.")
  }
  isTRUE(x)
}

# NULL if it is empty.
check_named_list <- function(x, name) {
  if (length(x) && (!is.list(x) || length(setdiff(names(x), c("", NA))) < length(x))) {
    fail("argument", "`", name, "` must be a list with a different name for each entry.")
  }
  if (length(x)) as.list(x)
}

check_probability <- function(x, name) {
  if (!is_number(x) || x <= 0 || x >= 1) {
    fail("argument", "`", name, "` must be a number between 0 and 1.")
  }
  x
}

check_choice <- function(x, choices, name) {
  if (identical(x, choices)) {
    return(choices[1L])
  }
  found <- if (is_string(x)) pmatch(x, choices) else NA
  if (is.na(found)) {
    fail("argument", "`", name, "` must be one of ", quoted(choices), if (is_string(x)) paste(", not", quoted(x)), ".")
  }
  choices[found]
}

# For methods that must have `...` but take nothing through it.
check_no_dots <- function(...) {
  if (...length()) refuse_arguments(...names() %||% "")
}

refuse_arguments <- function(names) {
  if (!all(nzchar(names) & !is.na(names))) {
    fail("argument", "An argument without a name is left over. Name it or remove it.")
  }
  fail("argument", "The argument ", quoted(names), " is not supported here. Remove it, or check its spelling.")
}

check_installed <- function(package, purpose) {
  if (!requireNamespace(package, quietly = TRUE)) {
    fail("package", "The package ", package, " is needed ", purpose, ". Install it first.")
  }
}

central_probs <- function(prob) 0.5 + c(-0.5, 0.5) * check_probability(prob, "prob")
