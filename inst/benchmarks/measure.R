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

# Runs `work` in a forked process, so that one measurement leaves nothing behind for the next. NULL if it overruns.
in_child <- function(work, limit = 1800) {
  child <- parallel::mcparallel(suppressWarnings(suppressMessages(work)))
  result <- parallel::mccollect(child, wait = FALSE, timeout = limit)
  if (is.null(result)) {
    system2("pkill", c("-KILL", "-P", child$pid))
    tools::pskill(child$pid, tools::SIGKILL)
    suppressWarnings(parallel::mccollect(child))
  }
  if (inherits(result[[1L]], "try-error")) {
    stop(result[[1L]])
  }
  result[[1L]]
}

# Reads every number once, with vector instructions and two threads, and computes nothing with them.
bare_scan <- function(data) suffbayes:::core("first_unusable", list(vectors = unclass(data)), 2L)

# The largest difference between the means of the parameters that two fits share, in the first one's posterior SDs.
largest_gap <- function(ours, theirs) {
  shared <- intersect(names(ours$mean), names(theirs$mean))
  stopifnot(length(shared) > 0L)
  max(abs(ours$mean[shared] - theirs$mean[shared]) / ours$sd[shared], na.rm = TRUE)
}

# Means, SDs and the lowest bulk ESS of an iterations x chains x variables array.
describe_draws <- function(draws) {
  list(
    mean = apply(draws, 3L, mean),
    sd = apply(draws, 3L, stats::sd),
    ess = min(apply(draws, 3L, posterior::ess_bulk))
  )
}

parameter_draws <- function(fit) as.array(fit, variable = "^(b_|sd_|cor_|sigma|rescor|loading)", regex = TRUE)
