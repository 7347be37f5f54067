data { int N; vector[N] y; vector<lower=0, upper=1>[N] share; }
parameters { real a; real<lower=0> b, c; real<lower=0, upper=1> p; }
model {
  y ~ student_t(1 + c, a, b);
  y ~ double_exponential(a, b);
  y ~ logistic(a, c);
  y ~ gumbel(a, 2 + b);
  y ~ cauchy(a, b);
  y ~ uniform(-10 - b, 10 + c);
  share ~ lognormal(a, b);
  share ~ gamma(b, c);
  share ~ inv_gamma(c, b);
  share ~ weibull(b, c);
  share ~ exponential(c);
  share ~ beta(b, c);
  share ~ beta_proportion(p, c);
  share ~ chi_square(b);
  share ~ inv_chi_square(c);
  share ~ scaled_inv_chi_square(c, b);
  target += pareto_lpdf(1 + share | p, b);
}
