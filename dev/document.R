# Rewrites NAMESPACE and man/ from the comments in R/, without compiling anything.
read_sources <- function(path) {
  for (package in c("nlme", "generics", "rstantools")) {
    suppressMessages(library(package, character.only = TRUE))
  }
  env <- new.env(parent = globalenv())
  for (file in list.files(file.path(path, "R"), full.names = TRUE)) {
    sys.source(file, env)
  }
  env
}
roxygen2::roxygenise(load_code = read_sources)
