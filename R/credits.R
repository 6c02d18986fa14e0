#' The methods and their authors
#'
#' suffbayes implements the work below. `citation("suffbayes")` cites the package; please also cite the methods that
#' your results rest on.
#'
#' @section Models and priors:
#' * The formulas, parameterisations and default priors: Bürkner (2017), brms: an R package for Bayesian multilevel
#'   models using Stan. The language of [suff_stan()] is the Stan Development Team's.
#' * Correlations: Lewandowski, Kurowicka and Joe (2009), Generating random correlation matrices based on vines and
#'   extended onion method.
#' * The horseshoe: Piironen and Vehtari (2017), Sparsity information and regularization in the horseshoe and other
#'   shrinkage priors. R2D2: Zhang, Naughton, Bondell and Reich (2022).
#' * Smooths: the bases of Wood's package mgcv, and Wood, Scheipl and Faraway (2013), Straightforward intermediate rank
#'   tensor product smoothing in mixed models.
#' * Approximate Gaussian processes: Solin and Särkkä (2020).
#' * Guides and networks: Baudart, Burroni, Hirzel, Mandel and Shinnar (2021), Compiling Stan to generative
#'   probabilistic languages and extension to deep probabilistic programming.
#'
#' @section Sampling:
#' * Stan on sufficient statistics: Pichler, Jewson and Avalos-Pacheco (2025), arXiv 2502.04990; and Rieke's
#'   "Multivariate Madness".
#' * NUTS: Hoffman and Gelman (2014), The No-U-Turn sampler: adaptively setting path lengths in Hamiltonian Monte Carlo;
#'   and Betancourt (2017), A conceptual introduction to Hamiltonian Monte Carlo. The metric is estimated from draws and
#'   gradients, as in nutpie.
#' * Local statistics: Prado, Nemeth and Sherlock (2024), Metropolis-Hastings with scalable subsampling; and Cornish and
#'   others (2019), Scalable Metropolis-Hastings.
#' * Steered and kicked moves: Shahbaba, Lan, Johnson and Neal (2014), Split Hamiltonian Monte Carlo; and the surrogate
#'   transitions of Liu (2001), Monte Carlo Strategies in Scientific Computing.
#' * Crossed groupings: Papaspiliopoulos, Roberts and Zanella (2020), Scalable inference for crossed random effects
#'   models.
#' * Several modes: Pompe, Holmes and Latuszynski (2020), A framework for adaptive MCMC targeting multimodal
#'   distributions.
#'
#' @section Checking and comparing:
#' * R-hat and effective sample sizes: Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).
#' * `loo()`: Vehtari, Gelman and Gabry (2017), Practical Bayesian model evaluation using leave-one-out cross-validation
#'   and WAIC; and Vehtari, Simpson, Gelman, Yao and Gabry (2024), Pareto smoothed importance sampling, which fits its
#'   tails as Zhang and Stephens (2009) do.
#' * Model weights: Yao, Vehtari, Simpson and Gelman (2018), Using stacking to average Bayesian predictive
#'   distributions.
#' * `bayes_R2()`: Gelman, Goodrich, Gabry and Vehtari (2019), R-squared for Bayesian regression models.
#' * Marginal likelihoods: Meng and Wong (1996), Simulating ratios of normalizing constants via a simple identity; Meng
#'   and Schilling (2002), Warp bridge sampling; and the error estimate of Frühwirth-Schnatter (2004).
#' * The package's own calibration: Talts, Betancourt, Simpson, Vehtari and Gelman (2018), Validating Bayesian inference
#'   algorithms with simulation-based calibration.
#'
#' The source credits numerical methods where it uses them.
#' @name credits
NULL
