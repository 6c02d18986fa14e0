# Lints every R file, and the code in the vignettes. Undefined and unused names are left to R CMD check.
files <- list.files(
  c("R", "dev", "inst", "tests", "tools", "vignettes"), "[.](R|Rmd)$", recursive = TRUE, full.names = TRUE
)
lint <- lintr::lint
found <- parallel::mclapply(files, lint, mc.cores = if (.Platform$OS.type == "windows") 1L else 2L)
for (lints in found[lengths(found) > 0L]) {
  print(lints)
}
cat("lintr:", sum(lengths(found)), "problems in", length(files), "files\n")
quit(status = as.integer(sum(lengths(found)) > 0L))
