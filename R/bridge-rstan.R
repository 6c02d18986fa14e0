# A fit's draws as rstan's `stanfit`, for scripts that read brms's `fit$fit`.

as_stanfit <- function(fit) {
  if (!requireNamespace("rstan", quietly = TRUE)) {
    fail("package", "`$fit` is rstan's object, and rstan is not installed. Use as_draws() or summary() on the fit.")
  }
  settings <- fit$settings
  draws <- as.array(fit)
  names <- dimnames(draws)[[3L]]
  transitions <- if (length(fit$transitions)) nuts_params(fit)
  chain <- function(k) {
    own <- lapply(stats::setNames(seq_along(names), names), function(j) draws[, k, j])
    moves <- transitions[transitions$Chain == k, ]
    structure(
      own, sampler_params = if (length(moves)) split(moves$Value, moves$Parameter),
      elapsed_time = c(warmup = NA_real_, sample = NA_real_), args = arguments(k)
    )
  }
  arguments <- function(k) {
    list(
      chain_id = k, iter = settings$iter, warmup = settings$warmup, thin = settings$thin, seed = settings$seed,
      method = "sampling", algorithm = "NUTS", sampler_t = "NUTS(diag_e)", save_warmup = FALSE,
      control = list(adapt_delta = fit$aim, max_treedepth = settings$max_treedepth)
    )
  }
  chains <- seq_len(settings$chains)
  # Unless it is Stan's, each variable is a scalar of its own, since brms's names are not Stan's indices.
  dims <- fit[["shapes"]] %||% sapply(names, function(name) integer(), simplify = FALSE)
  sim <- list(
    samples = lapply(chains, chain), iter = settings$iter, thin = settings$thin, warmup = settings$warmup,
    chains = settings$chains, n_save = rep(settings$kept, settings$chains), warmup2 = numeric(settings$chains),
    permutation = with_seed(settings$seed, lapply(chains, function(k) sample.int(settings$kept))),
    pars_oi = names(dims), dims_oi = dims, fnames_oi = names, n_flatnames = length(names)
  )
  class_of <- function(name) methods::getClass(name, where = asNamespace("rstan"))
  methods::new(
    class_of("stanfit"), model_name = "suffbayes", model_pars = names(dims), par_dims = dims, mode = 0L,
    sim = sim, stan_args = lapply(chains, arguments), date = date(), .MISC = new.env(parent = emptyenv())
  )
}
