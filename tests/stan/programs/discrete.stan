data { int N; array[N] int n, grade, heads; matrix[N, 2] X; vector[N] y; }
parameters { real a; real<lower=0> phi; vector[2] b; simplex[4] p; ordered[3] cut; }
model {
  n ~ poisson(phi);
  n ~ poisson_log(a + X * b);
  n ~ neg_binomial(phi, exp(a));
  n ~ neg_binomial_2(exp(X * b), phi);
  n ~ neg_binomial_2_log(a, phi);
  n ~ binomial(20, p[1]);
  n ~ binomial_logit(20, X * b);
  n ~ beta_binomial(20, phi, p[2]);
  grade ~ categorical(p);
  grade ~ categorical_logit(append_row(cut, 0));
  grade ~ ordered_logistic(X * b, cut);
  n[1:4] ~ multinomial(p);
  heads ~ bernoulli_logit_glm(X, a, b);
  n ~ poisson_log_glm(X, a, b);
  y ~ normal_id_glm(X, a, b, phi);
}
