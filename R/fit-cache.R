# `file =`: keeps a fit on disk, as brms does.

# The path is absolute, so that the fit still finds its file after setwd().
cache_path <- function(further) {
  if (!is.null(further[["file"]])) {
    path <- sub("(\\.rds)?$", ".rds", further[["file"]], ignore.case = TRUE)
    file.path(normalizePath(dirname(path), "/", mustWork = FALSE), basename(path))
  }
}

read_cache <- function(further) {
  path <- cache_path(further)
  if (is.null(path)) {
    return(NULL)
  }
  if (!dir.exists(dirname(path))) {
    fail("argument", "The folder of `file`, ", quoted(dirname(path)), ", does not exist.")
  }
  if (!file.exists(path)) {
    return(NULL)
  }
  cached <- tryCatch(readRDS(path), condition = function(e) NULL)
  if (!inherits(cached, "suffbayes_fit")) {
    fail("argument", quoted(path), " does not hold a fit from fit_suff(). Choose another `file`, or remove that one.")
  }
  if (further$file_refit != "always") replace(check_fit(cached), "file", path)
}

# The density is a function of these parts alone. They are compared whole, so a field added to one counts too.
is_same_fit <- function(fit, problem, settings) {
  essence <- function(x, settings) {
    list(
      without_environments(list(
        x$model, as.list(x$model$env, all.names = TRUE, sorted = TRUE),
        x$blueprint[names(x$blueprint) != "chosen_contrasts"]
      )),
      lapply(x[["submodels"]], essence, settings),
      x$parameters, x$rows[c("data", "computed", "padding")], without_environments(x$stored$summary),
      x[["survey"]], x[["imputations"]], settings[c("sample_prior", "algorithm")]
    )
  }
  identical(essence(fit, fit$settings), essence(problem, settings))
}

write_cache <- function(fit, further) {
  path <- cache_path(further)
  if (is.null(path)) {
    return(fit)
  }
  kept <- replace(fit, "file", path)
  tryCatch(suppressWarnings(saveRDS(kept, path)), error = function(e) {
    warn("file", "The fit could not be written to ", quoted(path), ".")
  })
  kept
}
