// The bias of a coin.
data {
  int<lower=0> tosses;
  array[tosses] int<lower=0, upper=1> heads;
}
parameters {
  real<lower=0, upper=1> bias;
}
model {
  bias ~ beta(2, 2);
  heads ~ bernoulli(bias);
}
