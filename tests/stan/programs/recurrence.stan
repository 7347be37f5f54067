data { int N; array[N] real y; }
parameters { real level; real<lower=0> base; real<lower=0, upper=1> echo; real<lower=0, upper=1 - echo> memory; real<lower=-1, upper=1> ma; }
transformed parameters {
  array[N] real<lower=0> spread;
  spread[1] = 1;
  for (t in 2:N) spread[t] = sqrt(base + echo * pow(y[t - 1] - level, 2) + memory * square(spread[t - 1]));
}
model {
  real error = 0;
  y ~ normal(level, spread);
  for (t in 1:N) {
    error *= -ma;
    error += y[t] - level;
    error ~ normal(0, 2);
  }
}
