# Every workload beside every peer that can fit it: one table, and a plot of time against rows.

time_limit <- 40

# A peer that samples runs once, since that takes long enough.
measure_fitter <- function(fitter, is_repeated) {
  memory <- peak_memory(time <- seconds(fit <- fitter$run()))
  if (is_repeated && time < 5) {
    time <- median_seconds(fitter$run)
  }
  c(
    fitter$describe(fit),
    list(seconds = time, memory = memory[["extra"]], name = fitter$name, compile = fitter$compile)
  )
}

measure_quick <- function(name, make_fitter) {
  in_child({
    fitter <- make_fitter(load_workload(name))
    if (!is.null(fitter)) measure_fitter(fitter, TRUE)
  })
}

measure_sampler <- function(w, make_fitter) {
  fitter <- make_fitter(w)
  if (is.null(fitter)) {
    return(NULL)
  }
  found <- in_child(measure_fitter(fitter, FALSE), time_limit)
  if (is.null(found)) list(seconds = NA, ess = NA, memory = NA, compile = fitter$compile) else found
}

time_peers <- function(stan_folder, picture) {
  results <- sapply(names(workloads), simplify = FALSE, function(name) {
    message(name)
    point <- measure_quick(name, point_fitter)
    c(list(suffbayes = measure_quick(name, our_fitter)), setNames(if (!is.null(point)) list(point), point$name))
  })
  samplers <- list(
    brms = brms_fitter,
    rstanarm = rstanarm_fitter,
    `Stan, statistics` = function(w) stan_fitter(w, stan_folder),
    `Stan, rows` = function(w) stan_fitter(w, stan_folder, by_row = TRUE)
  )
  for (name in names(workloads)) {
    message(name, ", with Stan")
    w <- load_workload(name)
    results[[name]] <- c(results[[name]], Filter(length, lapply(samplers, measure_sampler, w = w)))
  }
  plot_times(results, picture)
  list(peers = markdown_table(unlist(Map(peer_rows, names(results), results), recursive = FALSE), labels = 2L))
}

peer_rows <- function(workload, results) {
  ours <- results$suffbayes
  lapply(names(results), function(name) {
    result <- results[[name]]
    is_ours <- name == "suffbayes"
    is_late <- is.na(result$seconds)
    gain <- result$seconds / ours$seconds * if (is.na(result$ess)) 1 else ours$ess / result$ess
    list(
      Workload = if (is_ours) workload else "",
      `Fitted by` = if (is_ours) "**suffbayes**" else name,
      Time = if (is_late) paste(">", duration(time_limit)) else duration(result$seconds),
      `With compiling` = if (is.null(result$compile)) "" else duration(result$seconds + result$compile),
      `ESS/s` = figure(result$ess / result$seconds),
      `Memory (MB)` = figure(round(result$memory)),
      `Our gain` = if (is_ours || is_late) "" else ratio(gain),
      Gap = if (is_ours || is_late) "" else sprintf("%.2f", largest_gap(ours, result))
    )
  })
}

plot_times <- function(results, path) {
  linear <- results[grepl("^Linear, .* x 10$", names(results))]
  times <- do.call(
    rbind,
    lapply(names(linear), function(name) {
      times <- vapply(linear[[name]], `[[`, 0, "seconds")
      times <- c(times, `brms, with compiling` = unname(times["brms"]) + linear[[name]]$brms$compile)
      data.frame(rows = as.numeric(gsub("\\D", "", sub(" x .*", "", name))), fitter = names(times), seconds = times)
    })
  )
  times <- times[!is.na(times$seconds), ]
  times$fitter <- sub("^lm$", "lm (point estimate)", times$fitter)
  ends <- times[!duplicated(times$fitter, fromLast = TRUE), ]
  picture <- ggplot2::ggplot(times, ggplot2::aes(rows, seconds, colour = fitter, label = fitter)) +
    ggplot2::geom_line(linewidth = 0.8) +
    ggplot2::geom_point() +
    ggplot2::geom_text(data = ends, hjust = 0, nudge_x = 0.08) +
    ggplot2::scale_x_log10(breaks = 10^(2:6), labels = count_label, expand = ggplot2::expansion(add = c(0.15, 1.5))) +
    ggplot2::scale_y_log10(breaks = 10^(-3:2), labels = duration) +
    ggplot2::scale_colour_manual(values = c("#0072B2", "#56B4E9", "grey40", "#009E73", "#CC79A7", "#D55E00")) +
    ggplot2::labs(x = "Rows", y = "Wall time", title = "Linear regression with 10 predictors, 4,000 draws") +
    ggplot2::theme_minimal() +
    ggplot2::theme(legend.position = "none", panel.grid.minor = ggplot2::element_blank())
  ggplot2::ggsave(path, picture, width = 7, height = 4, dpi = 110, bg = "white")
}
