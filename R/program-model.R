# A program in the core, and the `suffbayes_model` that serves it.
#
# A program's `held` is an environment with the core's `pointer`, the `start` and the `height` there.

program_model <- function(program) {
  opened <- open_traced(program)
  held <- program$held <- list2env(opened["pointer"], parent = emptyenv())
  about <- ask_traced(program, "describe")
  check_program(program, about)
  held$start <- about$start
  held$height <- ask_traced(program, "log_density", list(x = held$start))
  program$reductions <- about$reductions
  program$checked_draws <- checked_draw_count(opened$cost)
  if (!is.null(program$generate)) {
    program$first_generated <- generated_digest(program, unname(program_value(program, "constrain", held$start)))
  }
  new_program_model(program)
}

new_program_model <- function(program) {
  functions <- sapply(c("log_density", "gradient", "constrain", "unconstrain"), program_function, program)
  start <- program$held$start
  fields <- c(list(dimension = length(start), start = start), functions, list(program = program))
  structure(fields, class = "suffbayes_model")
}

# For each value of all the parameters in turn, its place in the core's order.
value_order <- function(program) program[["order"]] %||% core_order(program$declared)

# A saved fit holds these functions as they are, so program_value() keeps its name and arguments in every release.
program_function <- function(name, program) {
  force(name)
  force(program)
  if (name == "unconstrain") {
    function(parameters) program_value(program, name, parameters)
  } else {
    function(x) program_value(program, name, x)
  }
}

program_value <- function(program, name, given) {
  if (name == "unconstrain") {
    values <- all_values(given, program$declared)[order(value_order(program))]
    x <- ask_traced(program, name, list(values = values))
    if (!all(is.finite(x))) {
      fail("argument", "`parameters` must lie strictly inside their constraints.")
    }
    return(x)
  }
  found <- ask_traced(program, name, list(x = check_coordinates(given, length(program$held$start))))
  if (name != "constrain") {
    return(found)
  }
  stats::setNames(found[value_order(program)], declared_names(program$declared))
}

open_traced <- function(program) {
  trace <- trace_of(call_with(traceable(program$log_density), trace_parameters(program$declared)), "`log_density`")
  list(pointer = open_program(list(trace = c(trace), starts = program$starts)), cost = attr(trace, "cost"))
}

# A pointer does not survive saveRDS(), so the function is traced again whenever it is gone.
ask_traced <- function(program, question, arguments = list(), ...) {
  if (is_stan(program)) {
    return(ask_stan(program, question, arguments, ..., kind = "program"))
  }
  held <- program$held
  ask_program(held$pointer, question, arguments, ...) %||% {
    again <- suppressWarnings(open_traced(program))$pointer
    if (!isTRUE(all.equal(ask_program(again, "log_density", list(x = held$start)), held$height))) {
      fail(
        "program", "`log_density` no longer gives what it gave when this model was made, so it reads something that ",
        "was not saved with it, as get() does. Name the data in the function itself, and call suff_program() again."
      )
    }
    held$pointer <- again
    ask_program(again, question, arguments, ...)
  }
}

# From a list of the parameters, or from a vector that is named as the draws are.
all_values <- function(parameters, declared) {
  names <- declared_names(declared)
  counts <- vapply(declared, function(own) prod(declared_dims(own)), 0)
  is_whole <- is.list(parameters) && identical(as.double(lengths(parameters[names(declared)])), unname(counts))
  values <- if (is_whole) stats::setNames(unlist(parameters[names(declared)]), names) else unlist(parameters)
  found <- if (is.numeric(values)) as.double(values[names]) else rep(NA, length(names))
  if (!all(is.finite(found))) {
    fail("argument", "`parameters` must give a number for ", quoted(names[!is.finite(found)]), ".")
  }
  found
}
