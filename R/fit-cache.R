# `file =`: keeps a fit on disk, as brms does.

cache_path <- function(further) {
  if (!is.null(further[["file"]])) sub("(\\.rds)?$", ".rds", further[["file"]], ignore.case = TRUE)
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
  if (further$file_refit != "always") check_fit(cached)
}

is_same_fit <- function(fit, problem, settings) {
  essence <- function(x, settings) {
    list(
      formula_text(x$model), x$model$family, x$parameters[c("name", "prior")], x$rows[c("data", "computed")],
      x$stored$summary, settings[c("sample_prior", "algorithm")]
    )
  }
  identical(essence(fit, fit$settings), essence(problem, settings))
}

write_cache <- function(fit, further) {
  path <- cache_path(further)
  if (!is.null(path)) {
    tryCatch(suppressWarnings(saveRDS(fit, path)), error = function(e) {
      warn("file", "The fit could not be written to ", quoted(path), ".")
    })
  }
  fit
}
