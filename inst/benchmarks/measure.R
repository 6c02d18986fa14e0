# Time and memory.

seconds <- function(work) {
  start <- Sys.time()
  force(work)
  as.numeric(Sys.time() - start, units = "secs")
}

# The median time of a function over as many runs as fit in `budget` seconds.
median_seconds <- function(run, budget = 2, most = 51L) {
  times <- numeric()
  while (sum(times) < budget && length(times) < most) {
    times <- c(times, seconds(run()))
  }
  stats::median(times)
}

megabytes <- function(field) {
  as.numeric(gsub("\\D", "", grep(paste0("^", field), readLines("/proc/self/status"), value = TRUE))) * 1024 / 1e6
}

# The process's peak resident memory while `work` runs, and how far that is above what it held before.
peak_memory <- function(work) {
  gc()
  writeLines("5", "/proc/self/clear_refs")
  before <- megabytes("VmRSS")
  force(work)
  c(peak = megabytes("VmHWM"), extra = megabytes("VmHWM") - before)
}

# Runs `work` in a forked process, so that one measurement leaves nothing behind for the next.
in_child <- function(work) {
  result <- parallel::mccollect(parallel::mcparallel(suppressWarnings(suppressMessages(work))))[[1L]]
  if (inherits(result, "try-error")) {
    stop(result)
  }
  result
}

# Calls one of these files' functions in a new R, which has no other peer's packages or heap to slow its collector and
# its forks. NULL if it is not done in `limit` seconds.
in_new_session <- function(name, ..., limit = 0) {
  files <- tempfile(c("arguments", "result", "log"))
  on.exit(unlink(files))
  saveRDS(list(...), files[1L])
  code <- "a <- commandArgs(TRUE); source(a[1], chdir = TRUE); be_session(a[2], a[3], a[4])"
  command <- c(file.path(R.home("bin"), "Rscript"), "-e", code, file.path(here, "load.R"), name, files[1:2])
  status <- system2("timeout", shQuote(c(ceiling(limit), command)), files[3L], files[3L])
  if (status == statuses[["compiled"]]) {
    return(in_new_session(name, ..., limit = limit))
  }
  if (!status %in% statuses) {
    stop(paste(c(paste(name, "failed:"), utils::tail(readLines(files[3L]), 20L)), collapse = "\n"))
  }
  if (status == statuses[["done"]]) readRDS(files[2L])
}

statuses <- c(done = 0L, compiled = 3L, timed_out = 124L)

# Compiling leaves a large heap too, so a session that has compiled ends there, and another starts over.
be_session <- function(name, arguments, result) {
  found <- tryCatch(do.call(name, readRDS(arguments)), compiled = function(e) quit(status = statuses[["compiled"]]))
  saveRDS(found, result)
}

# Reads every number once, with vector instructions and two threads, and computes nothing with them.
bare_scan <- function(data) suffbayes:::core("first_unusable", list(vectors = unclass(data)), 2L)

# The largest difference between the means of the parameters that two fits share, in the first one's posterior SDs.
largest_gap <- function(ours, theirs) {
  shared <- intersect(names(ours$mean), names(theirs$mean))
  if (length(shared)) max(abs(ours$mean[shared] - theirs$mean[shared]) / ours$sd[shared], na.rm = TRUE) else NA
}

# Means, SDs and the lowest bulk ESS of an iterations x chains x variables array.
describe_draws <- function(draws) {
  list(
    mean = apply(draws, 3L, mean),
    sd = apply(draws, 3L, stats::sd),
    ess = min(apply(draws, 3L, posterior::ess_bulk), na.rm = TRUE)
  )
}

# Group effects, a smooth's coefficients and missing values are left out.
parameter_draws <- function(fit) {
  reported <- "^(b|bsp|sds?|cor|rescor)_|^(sigma|shape|phi|nu|zi|ar|theta|loading)"
  as.array(fit, variable = reported, regex = TRUE)
}
