# `init`, in the forms that brms takes, as further starts for the search for modes.

# NULL, or a list of named lists of numbers. A function draws from the fit's own seed.
read_init <- function(init, chains, seed) {
  # A word or a number only says how widely Stan should scatter its chains.
  if (is.null(init) || (is_string(init) && init %in% c("random", "0")) || is_radius(init)) {
    return(NULL)
  }
  starts <- if (is.function(init)) {
    with_seed(seed, lapply(seq_len(chains), call_init, init))
  } else if (is.list(init) && all(vapply(init, is.list, TRUE))) {
    unname(init)
  } else {
    list(init)
  }
  starts <- lapply(starts, check_start)
  if (any(lengths(starts) > 0L)) starts[lengths(starts) > 0L]
}

is_radius <- function(x) is_number(x) && x >= 0 && is.null(names(x))

call_init <- function(chain, init) {
  tryCatch(if ("chain_id" %in% names(formals(init))) init(chain_id = chain) else init(), error = function(e) {
    fail("argument", "The function given as `init` failed: ", conditionMessage(e))
  })
}

check_start <- function(start) {
  if (!is.list(start) || length(setdiff(names(start), c("", NA))) < length(start)) {
    fail(
      "argument", "`init` must be a list of values with distinct names, a list of such lists, a function that ",
      "returns one, \"random\" or 0."
    )
  }
  usable <- vapply(start, function(value) is.numeric(value) && all(is.finite(value)), TRUE)
  if (!all(usable)) {
    fail("argument", "`init` must give finite numbers for ", quoted(names(start)[!usable]), ".")
  }
  lapply(start, function(value) structure(as.double(value), dim = dim(value)))
}
