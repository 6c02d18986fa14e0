# The model's arguments as the exported functions receive them. `weights`, `offset` and `subset` are code, which is
# evaluated among the data's columns and then where it was written.

written <- function(expression, env) structure(list(expression = expression, env = env), class = "suffbayes_written")

# `frame` is that of an exported function with these arguments. In the result `env` is where `subset` was written, and
# `homes` where the other two were.
model_arguments <- function(frame, caller) {
  is_given <- function(name) !eval(call("missing", as.name(name)), frame)
  if (!is_given("formula")) {
    fail("formula", "`formula` is missing.")
  }
  code_of <- function(name, fallback) {
    expression <- if (is_given(name)) eval(call("substitute", as.name(name)), frame)
    if (inherits(expression, "suffbayes_written")) {
      return(expression)
    }
    written(expression, if (!is.null(expression)) home_of(expression, frame, caller) %||% fallback else caller)
  }
  formula <- frame$formula
  if (is_string(formula)) {
    formula <- read_formula(formula, code_of("formula", caller)$env)
  }
  fallback <- if (inherits(formula, "formula")) environment(formula)
  code <- sapply(c("weights", "offset", "subset"), code_of, fallback %||% caller, simplify = FALSE)
  action <- if (is_given("na.action")) frame$na.action else getOption("na.action", "na.omit")
  c(
    pluck(code, "expression"),
    list(
      formula = formula,
      family = if (is_given("family") || !inherits(frame$data, "suffbayes_stats")) frame$family,
      cov_by = frame$cov_by,
      na_action = na_action_name(action),
      has_subset = is_given("subset"),
      env = code$subset$env,
      homes = pluck(code[c("weights", "offset")], "env"),
      in_database = inherits(frame$data, "tbl_lazy")
    )
  )
}

# Follows an argument of the function running in `frame` back through the `...` of any wrappers, to the environment
# of the call that spells it out. NULL if a wrapper has already returned.
home_of <- function(expression, frame, caller) {
  frames <- sys.frames()
  number_of <- function(env) Position(function(other) identical(other, env), frames)
  number <- number_of(frame)
  repeat {
    given <- as.list(sys.call(number))[-1L]
    if (!any(vapply(given, identical, TRUE, quote(...))) || any(vapply(given, identical, TRUE, expression))) {
      return(caller)
    }
    wrapper <- caller
    while (!exists("...", wrapper, inherits = FALSE)) {
      wrapper <- parent.env(wrapper)
    }
    number <- number_of(wrapper)
    if (is.na(number)) {
      return(NULL)
    }
    parent <- sys.parents()[number]
    # A caller that is not a function's frame has no number.
    caller <- if (parent < number) sys.frame(parent) else do.call(parent.frame, list(), envir = wrapper)
  }
}

evaluate_subset <- function(arguments, data) {
  if (is.null(arguments$subset)) {
    return(NULL)
  }
  mask <- data_mask(.subset(data %||% list(), intersect(all.vars(arguments$subset), names(data))))
  tryCatch(eval(arguments$subset, mask, arguments$env), error = function(e) {
    fail("argument", "`subset` cannot be computed: ", conditionMessage(e))
  })
}

# `subset` with its own copy of what it takes from outside the data, for update(). `chosen` is its value, if known.
portable_subset <- function(arguments, columns, chosen = NULL) {
  if (is.null(arguments$subset)) {
    return(NULL)
  }
  used <- free_names(arguments$subset)
  if (!is.null(chosen) && !any(used$values %in% columns)) {
    return(written(chosen, globalenv()))
  }
  env <- new.env(parent = globalenv())
  capture(setdiff(used$values, columns), arguments$env, env)
  capture(used$functions, arguments$env, env, "function")
  written(arguments$subset, env)
}

short_name <- function(expression) {
  if (is.language(expression)) substr(deparse(expression, nlines = 1L), 1L, 50L) else "data"
}
