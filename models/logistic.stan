// Yes-or-no outcomes explained by several inputs.
data {
  int<lower=0> cases, inputs;
  matrix[cases, inputs] design;
  array[cases] int<lower=0, upper=1> outcome;
}
parameters {
  real intercept;
  vector[inputs] effect;
}
model {
  intercept ~ normal(0, 5);
  effect ~ normal(0, 2.5);
  outcome ~ bernoulli_logit(intercept + design * effect);
}
