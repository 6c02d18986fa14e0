#' Smooths, Gaussian processes and monotonic effects
#'
#' These terms may stand in the formula of any parameter, with any family. They are written as in brms and have its
#' draws and default priors. Any of their parameters can be fixed with `constant()`. `vignette("curves")` shows them.
#'
#' @section Smooths:
#' `s()` and `t2()` take the arguments of [mgcv::s()] and [mgcv::t2()], except `id` and `sp`. `knots = list(x = ...)`
#' in [fit_suff()] places the knots. The fit keeps the basis, so it predicts the same wherever it is opened.
#'
#' | Draws | Are | Prior |
#' |---|---|---|
#' | `bs_sx_1` | the unpenalised part, mostly a slope | class `b`, coef `sx_1` |
#' | `sds_sx_1` | how much the curve may bend | class `sds`, coef `"s(x)"` |
#' | `s_sx_1[k]` | the penalised coefficients | normal with that SD |
#'
#' Beyond 50,000 rows, mgcv sets the basis up on 10,000 of them at even ranks. The knots of one covariate and the
#' centring still come from all the rows. The columns' scale, and so `sds`, may differ from brms's by about a percent,
#' and a thin plate of several covariates draws other knots. A normal response never holds the basis for all the rows
#' at once; other families do.
#'
#' @section Gaussian processes:
#' `gp(x, ..., by, k, c = 5/4, cov = "exp_quad", iso = TRUE, scale = TRUE, gr = TRUE, cmc = TRUE)`. `cov` may also be
#' `"matern52"`, `"matern32"` or `"exponential"`. Unless `scale = FALSE`, the covariates are divided by the greatest
#' distance between two points, and the length scale is in those units.
#'
#' Without `k` the process is exact, and its cost grows as the cube of the number of distinct points, of which there
#' may be 1,000. New points are drawn jointly, given the fit's. With `k`, there are so many basis functions for each
#' covariate, on a box `c` times as wide as the data on either side of their mean.
#'
#' The draws are `sdgp_gpx`, `lscale_gpx` and `zgp_gpx[k]`. Each length scale has a default prior of its own, an
#' inverse gamma that suits the distances in the data. So, as in brms, yours must name it:
#' `prior(inv_gamma(5, 1), class = lscale, coef = gpx)`.
#'
#' @section Monotonic effects:
#' `mo(x)` takes an ordered factor or whole numbers. `bsp_mox` (class `b`) is the mean change from one level to the
#' next, and the simplex `simo_mox1[k]` (class `simo`, by default `dirichlet(1)`) is each step's share of the whole. In
#' an interaction each `mo()` has a simplex of its own, unless it shares an `id`. It cannot be a group-level effect.
#'
#' @section Sources:
#' `mo()` and [shrinkage] priors work from chunks, databases and statistics. Smooths and processes need a data frame,
#' since their bases depend on all the rows. None of these terms is supported with several responses or in
#' [suff_model()].
#' @examples
#' fit_suff(ncases | trials(ncases + ncontrols) ~ mo(alcgp) + mo(agegp), esoph, binomial())
#' @aliases s t2 gp mo
#' @name special-terms
NULL

#' Options for groupings
#'
#' In a group term such as `(1 + x | g)`, `gr()` or `mm()` may take the place of `g`. They work in the formula of any
#' parameter, with any family and from any source. All the terms on one grouping must have the same options.
#'
#' * `gr(g, by = f)`: each level of `f` has its own SDs and correlations, such as `sd_g__Intercept:fa`. Each level of `g`
#'   must lie within one of `f`.
#' * `gr(g, cov = A)`, with `data2 = list(A = A)`: the effects of two levels covary in proportion to their entry of
#'   `A`, as in a pedigree or a phylogeny. It must be positive definite, and its row names must include the levels, in
#'   any order. It is not rescaled. With `allow_new_levels`, a level that `A` has is predicted from its relatives, and
#'   any other as an unrelated one.
#' * `gr(g, dist = "student")`: Student's t effects. Their degrees of freedom, `df_g`, have the class `df` and the
#'   default `gamma(2, 0.1)`.
#' * `gr(g, cor = FALSE)` is `(1 + x || g)`, and `gr(g, id = "p")` is `(1 + x | p | g)`.
#' * `mm(g1, g2, weights = cbind(w1, w2))`: each row belongs to several levels of one grouping, `mmg1g2`. The weights are
#'   equal by default, and are scaled to sum to 1 unless `scale = FALSE`. The effect `mmc(x1, x2)` multiplies each
#'   membership by its own value. `mm()` takes the other options too.
#'
#' `cov` does not go with `by` or `dist`. With `cov`, `dist` or `mm()` a grouping may have 5,000 effects, and the rows
#' collapse only where they share their predictors.
#' @examples
#' relation <- 0.5^abs(outer(1:6, 1:6, "-"))
#' dimnames(relation) <- rep(list(levels(chickwts$feed)), 2)
#' fit_suff(weight ~ (1 | gr(feed, cov = A)), chickwts, data2 = list(A = relation))
#' @aliases gr mm mmc
#' @name groupings
NULL
