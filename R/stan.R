#' A model written in Stan
#'
#' DOCS
#' @export
suff_stan <- function(code, data = list(), networks = list(), include_paths = character()) {
  if (missing(code)) {
    fail("argument", "suff_stan() needs `code`: the text of a Stan program, or the path of one.")
  }
  source <- list(files = stan_files(code, include_paths), networks = network_shapes(networks))
  needs <- check_stan(source)
  given <- list(source = source, data = stan_data(data, needs$data), seed = if (needs$seed) new_seed() else 0)
  # An environment is saved once, however many of the model's functions hold it.
  program <- list(
    stan = list2env(list(given = given), parent = emptyenv()),
    held = list2env(list(pointer = open_stan(given)), parent = emptyenv())
  )
  about <- ask_stan(program, "describe")
  show_printed(about$printed)
  program$held$start <- about$program$start %||% numeric(about$program$dimension)
  shapes <- lapply(about[c("parameters", "transformed", "generated", "guide_parameters", "learnt")], shapes_of)
  program[c("declared", "shapes", "reductions")] <- list(as_declared(shapes$parameters), shapes, about$program$reductions)
  new_program_model(c(program, about[c("order", "recorded_at")]))
}

is_stan <- function(program) !is.null(program[["stan"]])

# A pointer does not survive saveRDS(), so the program is read again whenever it is gone.
ask_stan <- function(program, question, arguments = list(), cores = 1L, progress = FALSE, kind = "stan") {
  held <- program$held
  ask_open_stan(held$pointer, kind, question, arguments, cores, progress) %||% {
    held$pointer <- open_stan(program$stan$given)
    ask_open_stan(held$pointer, kind, question, arguments, cores, progress)
  }
}

# The dimensions of each variable, by its name.
shapes_of <- function(variables) stats::setNames(pluck(variables, "dims"), unlist(pluck(variables, "name")))

as_declared <- function(shapes) lapply(shapes, function(dims) list(constraint = "real", size = 1L, dims = dims))

show_printed <- function(lines) {
  most <- 1000L
  writeLines(utils::head(lines, most))
  if (length(lines) > most) {
    inform("print", "Only the first ", big_number(most), " lines that the program printed are shown.")
  }
}

network_shapes <- function(networks) {
  if (is.null(networks)) {
    return(list())
  }
  if (!is.list(networks) || length(setdiff(names(networks), c("", NA))) < length(networks)) {
    fail("argument", "`networks` must be a list with distinct names, such as list(net = c(2, 8, 1)).")
  }
  unname(Map(network_shape, networks, names(networks)))
}

network_shape <- function(given, name) {
  given <- if (is.list(given)) given else list(sizes = given)
  sizes <- given[["sizes"]]
  is_usable <- is.numeric(sizes) && length(sizes) %in% 2:100 && isTRUE(all(sizes >= 1 & sizes <= 1e6 & sizes %% 1 == 0))
  if (!is_usable || length(intersect(names(given), c("sizes", "activation"))) < length(given)) {
    fail(
      "argument", "The network ", quoted(name), " must be given as the sizes of its input, its hidden layers and its ",
      "output, such as c(2, 8, 1), or as list(sizes = c(2, 8, 1), activation = \"relu\")."
    )
  }
  activations <- c("tanh", "relu", "softplus", "logistic", "identity")
  activation <- check_choice(given[["activation"]] %||% "tanh", activations, "activation")
  list(name = name, sizes = as.integer(sizes), activation = activation)
}
