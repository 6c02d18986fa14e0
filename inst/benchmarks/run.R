# Runs the benchmarks and writes their tables into README.md in a folder, with a plot beside it.
#
#   Rscript run.R [folder] [part ...]
#
# The parts are those named below; all of them take over two hours. Keep the machine idle. Memory is read from /proc,
# so this needs Linux.

source(file.path(dirname(sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))), "load.R"), chdir = TRUE)

# Each gives named tables, beside the `peers` whose versions go under them.
part <- function(run, ...) list(run = run, peers = c(...))

parts <- list(
  stages = part(time_stages),
  limits = part(time_limits),
  workflow = part(time_workflow, "loo"),
  chunks = part(time_chunks),
  passes = part(time_passes),
  databases = part(time_databases),
  nuts = part(function() time_in_rust("nuts", "src/rust/peer/Cargo.toml")),
  kernels = part(function() time_in_rust("kernels", "src/rust/core/Cargo.toml", "--features=avx512")),
  estimators = part(time_estimators, "lme4", "nlme", "glmmTMB", "ordinal", "mgcv"),
  samplers = part(function() time_samplers(file.path(folder, "time-against-rows.png")), "brms", "rstanarm", "rstan"),
  evidence = part(time_evidence, "brms", "bridgesampling"),
  programs = part(time_programs, "rstan")
)

arguments <- commandArgs(TRUE)
folder <- c(arguments, "suffbayes-benchmarks")[1L]
chosen <- if (length(arguments) > 1L) match.arg(arguments[-1L], names(parts), several.ok = TRUE) else names(parts)
dir.create(folder, showWarnings = FALSE, recursive = TRUE)
page <- file.path(folder, "README.md")
for (own in parts[chosen]) {
  tables <- own$run()
  for (name in names(tables)) {
    fill_section(page, name, c(tables[[name]], "", describe_machine(own$peers)))
  }
}
message("The results are in ", page)
