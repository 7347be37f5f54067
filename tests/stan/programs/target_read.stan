parameters { real a; real<lower=0> b; }
model {
  target += normal_lpdf(a | 1, b) + 3;
  target += -square(target()) / 10;
  target += exponential_lpdf(b | 2);
}
