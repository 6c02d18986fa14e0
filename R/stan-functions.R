#' The functions that a Stan program may call
#'
#' They mean what Stan's reference says. Each distribution has `~`, `_lpdf` or `_lpmf` and, except `wiener`, `_rng`.
#' Those of one number have `_cdf`, `_lcdf`, `_lccdf` and truncation, except `von_mises`, `wiener`, `hypergeometric` and
#' those with `_log` or `_logit` in their names.
#'
#' @section Numbers:
#' `abs`, `acos`, `acosh`, `add`, `asin`, `asinh`, `atan`, `atan2`, `atanh`, `beta`, `binomial_coefficient_log`,
#' `cbrt`, `ceil`, `choose`, `cos`, `cosh`, `digamma`, `divide`, `e`, `elt_divide`, `elt_multiply`, `erf`, `erfc`,
#' `exp`, `exp2`, `expm1`, `fabs`, `falling_factorial`, `fdim`, `floor`, `fma`, `fmax`, `fmin`, `fmod`, `gamma_p`,
#' `gamma_q`, `hypot`, `if_else`, `inc_beta`, `int_step`, `inv`, `inv_cloglog`, `inv_erfc`, `inv_logit`, `inv_Phi`,
#' `inv_sqrt`, `inv_square`, `is_inf`, `is_nan`, `lbeta`, `lchoose`, `ldexp`, `lgamma`, `lmgamma`, `lmultiply`, `log`,
#' `log10`, `log1m`, `log1m_exp`, `log1m_inv_logit`, `log1p`, `log1p_exp`, `log2`, `log_add_exp`, `log_diff_exp`,
#' `log_falling_factorial`, `log_inv_logit`, `log_inv_logit_diff`, `log_mix`, `log_rising_factorial`, `log_sum_exp`,
#' `logit`, `machine_precision`, `max`, `min`, `minus`, `modulus`, `multiply`, `multiply_log`, `negative_infinity`,
#' `not_a_number`, `owens_t`, `Phi`, `Phi_approx`, `pi`, `plus`, `positive_infinity`, `pow`, `rising_factorial`,
#' `round`, `sin`, `sinh`, `sqrt`, `sqrt2`, `square`, `std_normal_qf`, `step`, `subtract`, `tan`, `tanh`, `tgamma`,
#' `to_int`, `trunc`.
#'
#' @section Sums and orders:
#' `columns_dot_product`, `columns_dot_self`, `cumulative_sum`, `distance`, `dot_product`, `dot_self`, `hmm_marginal`,
#' `log_mix`, `log_softmax`, `log_sum_exp`, `max`, `mean`, `min`, `norm1`, `norm2`, `prod`, `quantile`, `rank`,
#' `rows_dot_product`, `rows_dot_self`, `sd`, `softmax`, `sort_asc`, `sort_desc`, `sort_indices_asc`,
#' `sort_indices_desc`, `squared_distance`, `sum`, `variance`.
#'
#' @section Containers:
#' `append_array`, `append_col`, `append_row`, `block`, `col`, `cols`, `dims`, `head`, `linspaced_array`,
#' `linspaced_int_array`, `linspaced_row_vector`, `linspaced_vector`, `num_elements`, `one_hot_array`,
#' `one_hot_int_array`, `one_hot_row_vector`, `one_hot_vector`, `ones_array`, `ones_int_array`, `ones_row_vector`,
#' `ones_vector`, `rep_array`, `rep_matrix`, `rep_row_vector`, `rep_vector`, `reverse`, `row`, `rows`, `segment`,
#' `size`, `sub_col`, `sub_row`, `tail`, `to_array_1d`, `to_array_2d`, `to_matrix`, `to_row_vector`, `to_vector`,
#' `uniform_simplex`, `zeros_array`, `zeros_int_array`, `zeros_row_vector`, `zeros_vector`.
#'
#' @section Matrices:
#' `add_diag`, `chol2inv`, `cholesky_decompose`, `cov_exp_quad`, `crossprod`, `csr_extract_u`, `csr_extract_v`,
#' `csr_extract_w`, `csr_matrix_times_vector`, `determinant`, `diag_matrix`, `diag_post_multiply`, `diag_pre_multiply`,
#' `diagonal`, `eigenvalues_sym`, `eigenvectors_sym`, `gp_exp_quad_cov`, `gp_exponential_cov`, `gp_matern32_cov`,
#' `gp_matern52_cov`, `gp_periodic_cov`, `identity_matrix`, `inverse`, `inverse_spd`, `log_determinant`,
#' `log_determinant_spd`, `matrix_exp`, `matrix_exp_multiply`, `matrix_power`, `mdivide_left`, `mdivide_left_spd`,
#' `mdivide_left_tri_low`, `mdivide_right`, `mdivide_right_spd`, `mdivide_right_tri_low`, `multiply`,
#' `multiply_lower_tri_self_transpose`, `qr_Q`, `qr_R`, `qr_thin_Q`, `qr_thin_R`, `quad_form`, `quad_form_diag`,
#' `quad_form_sym`, `symmetrize_from_lower_tri`, `tcrossprod`, `trace`, `trace_quad_form`, `transpose`.
#'
#' @section Distributions of one number:
#' `beta`, `beta_proportion`, `cauchy`, `chi_square`, `double_exponential`, `exp_mod_normal`, `exponential`, `frechet`,
#' `gamma`, `gumbel`, `inv_chi_square`, `inv_gamma`, `logistic`, `loglogistic`, `lognormal`, `normal`, `pareto`,
#' `pareto_type_2`, `rayleigh`, `scaled_inv_chi_square`, `skew_double_exponential`, `skew_normal`, `std_normal`,
#' `student_t`, `uniform`, `von_mises`, `weibull`, `wiener`, `bernoulli`, `bernoulli_logit`, `beta_binomial`,
#' `binomial`, `binomial_logit`, `discrete_range`, `hypergeometric`, `neg_binomial`, `neg_binomial_2`,
#' `neg_binomial_2_log`, `poisson`, `poisson_log`.
#'
#' @section Other distributions:
#' `categorical`, `categorical_logit`, `dirichlet`, `dirichlet_multinomial`, `inv_wishart`, `inv_wishart_cholesky`,
#' `lkj_corr`, `lkj_corr_cholesky`, `multi_normal`, `multi_normal_cholesky`, `multi_normal_prec`, `multi_student_t`,
#' `multi_student_t_cholesky`, `multinomial`, `multinomial_logit`, `ordered_logistic`, `ordered_probit`, `wishart`,
#' `wishart_cholesky`, `bernoulli_logit_glm`, `binomial_logit_glm`, `categorical_logit_glm`, `neg_binomial_2_log_glm`,
#' `normal_id_glm`, `ordered_logistic_glm`, `poisson_log_glm`.
#'
#' @section Functions of functions:
#' `reduce_sum`, `reduce_sum_static`, `integrate_ode`, `integrate_ode_rk45`, `integrate_ode_bdf`,
#' `integrate_ode_adams`, `ode_rk45`, `ode_rk45_tol`, `ode_ckrk`, `ode_ckrk_tol`, `ode_bdf`, `ode_bdf_tol`,
#' `ode_adams`, `ode_adams_tol`.
#'
#' @seealso [suff_stan()]
#' @name stan-functions
NULL
