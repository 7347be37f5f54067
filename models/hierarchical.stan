// One slope for all, and an intercept for each group. The intercepts are drawn towards a common mean.
data {
  int<lower=1> groups, points;
  array[points] int<lower=1, upper=groups> group;
  vector[points] x, y;
}
parameters {
  real common, slope;
  real<lower=0> between, noise;
  vector[groups] intercept;
}
model {
  common ~ normal(0, 10);
  slope ~ normal(0, 10);
  between ~ normal(0, 3);
  noise ~ normal(0, 3);
  intercept ~ normal(common, between);
  y ~ normal(intercept[group] + slope * x, noise);
}
