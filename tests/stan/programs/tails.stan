data { int N; vector[N] y; vector[N] share; array[N] int n; }
parameters { real a; real<lower=0> b, c; }
model {
  for (i in 1:N) {
    y[i] ~ normal(a, 1 + b) T[-4, 5];
    share[i] ~ exponential(c) T[, 2];
    n[i] + 1 ~ poisson(b) T[1, ];
  }
  b ~ cauchy(a, 2) T[0, ];
  target += normal_lcdf(y | a, 2 + b) + logistic_lccdf(y | a, c) + lognormal_lccdf(share | a, 2 + b);
  target += weibull_lccdf(share | b, c) + weibull_lcdf(share | c, 1 + b) + double_exponential_lcdf(y | a, b);
  target += student_t_lccdf(y | 4, a, b) + gamma_lcdf(share | 2.5, c) + gumbel_lcdf(y | a, 2 + b);
  target += inv_gamma_lccdf(share | 3, b) + beta_lcdf(share * inv_logit(a) | 2, 3) + log(cauchy_cdf(a | 1, c));
}
