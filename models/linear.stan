// A straight line through noisy points.
data {
  int<lower=0> points;
  vector[points] x, y;
}
parameters {
  real intercept, slope;
  real<lower=0> noise;
}
model {
  intercept ~ normal(0, 10);
  slope ~ normal(0, 10);
  noise ~ cauchy(0, 5);
  y ~ normal(intercept + slope * x, noise);
}
