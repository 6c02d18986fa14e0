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

# The value of whichever name of one argument was given, or NULL.
one_of <- function(...) {
  given <- compact(list(...))
  if (length(given) > 1L) {
    fail("argument", "Give only one of ", quoted(names(given)), ".")
  }
  if (length(given)) given[[1L]]
}

# `names` in full, where each is one of `known` or the start of only one, as R would match them before `...`.
in_full <- function(names, known) {
  found <- pmatch(names, known, duplicates.ok = TRUE)
  replace(names, !is.na(found), known[found[!is.na(found)]])
}

# Whether the caller's dots abbreviate any of its own arguments. In brms those come before the dots, so R allows it.
abbreviates <- function(...) !all(is.na(pmatch(...names(), setdiff(names(formals(sys.function(sys.parent()))), "..."))))

# Calls the caller again with those spelt out. `frame` is its own.
call_in_full <- function(frame, ...) {
  method <- sys.function(sys.parent())
  own <- setdiff(names(formals(method)), "...")
  arguments <- c(given_arguments(own[-1L], frame), stats::setNames(list(...), in_full(...names(), own)))
  with_arguments(method, arguments)(frame[[own[1L]]])
}

# For methods that must have `...` but take nothing through it.
check_no_dots <- function(...) {
  if (...length()) refuse_arguments(...names() %||% "")
}

# The dots stay unevaluated.
check_dots_among <- function(known, ...) {
  unknown <- setdiff(...names() %||% rep("", ...length()), known)
  if (length(unknown)) refuse_arguments(unknown)
}

refuse_arguments <- function(names) {
  if (!all(nzchar(names) & !is.na(names))) {
    fail("argument", "An argument without a name is left over. Name it or remove it.")
  }
  if (length(names) > 1L) {
    fail("argument", "The arguments ", quoted(names), " are not supported here. Remove them, or check their spelling.")
  }
  fail("argument", "The argument ", quoted(names), " is not supported here. Remove it, or check its spelling.")
}

check_installed <- function(package, purpose) {
  if (!requireNamespace(package, quietly = TRUE)) {
    fail("package", "The package ", package, " is needed ", purpose, ". Install it first.")
  }
}

central_probs <- function(prob) 0.5 + c(-0.5, 0.5) * check_probability(prob, "prob")
