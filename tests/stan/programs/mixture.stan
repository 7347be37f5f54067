data { int N, K; vector[N] y; }
parameters { simplex[K] weight; ordered[K] centre; vector<lower=0>[K] spread; }
model {
  vector[K] log_weight = log(weight);
  centre ~ normal(0, 5);
  spread ~ lognormal(0, 1);
  for (value in y) {
    vector[K] joint = log_weight;
    for (k in 1:K) joint[k] += normal_lpdf(value | centre[k], spread[k]);
    target += log_sum_exp(joint);
  }
}
