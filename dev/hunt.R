# Fits seeded data sets that each kind of model fits badly, and judges every fit that does not warn. Fails if any is
# wrong, or if over 5% of a kind warn. Rewrites the table in docs/modes.md. Usage: Rscript dev/hunt.R [data sets]
library(suffbayes)
source("tests/testthat/helper-hunt-references.R")
source("tests/testthat/helper-hunt.R")
source("inst/benchmarks/report.R")

size <- as.integer(c(commandArgs(TRUE), 200)[1L])
rows <- lapply(names(hunt_kinds), function(kind) {
  seeds <- 3000L + seq_len(size)
  verdicts <- parallel::mclapply(seeds, hunt, kind = kind, mc.cores = 2L)
  stopifnot(vapply(verdicts, is.data.frame, TRUE))
  verdicts <- do.call(rbind, verdicts)
  cat(with(verdicts, paste(kind, seed, outcome, gsub("\n", " ", detail), "\n")[outcome != "right"]), sep = "")
  count <- function(outcome) sum(verdicts$outcome == outcome)
  list(
    Kind = gsub("_", " ", kind), `Data sets` = length(seeds), `With several modes` = sum(verdicts$several),
    Warned = count("warned"), `Silently wrong` = count("wrong")
  )
})
table <- markdown_table(lapply(rows, lapply, as.character))
writeLines(table)
fill_section("docs/modes.md", "hunt", table)
fails <- function(row) row$`Silently wrong` > 0L || row$Warned > 0.05 * row$`Data sets`
quit(status = as.integer(any(vapply(rows, fails, TRUE))))
