// Two groups of bivariate normal rows, each with its own mean and covariance: row by row, or from means and scatters.
data {
  int n;
  int by_row;
  vector[2] y[2, n];
  vector[2] centre[2];
  matrix[2, 2] scatter[2];
}
parameters {
  vector[2] mu[2];
  vector<lower=0>[2] sigma[2];
  vector<lower=-1, upper=1>[2] rho;
}
model {
  for (g in 1:2) {
    matrix[2, 2] covariance = quad_form_diag([[1.0, rho[g]], [rho[g], 1.0]], sigma[g]);
    if (by_row) {
      y[g] ~ multi_normal(mu[g], covariance);
    } else {
      centre[g] ~ multi_normal(mu[g], covariance / n);
      scatter[g] ~ wishart(n - 1, covariance);
    }
    mu[g] ~ normal(0, 10);
    sigma[g] ~ exponential(1);
  }
}
