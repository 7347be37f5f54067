data { int K; vector[K] floor_at; }
parameters {
  real<upper=1> below;
  real<lower=below, upper=below + 2> between;
  real<offset=between, multiplier=2.5> shifted;
  vector<lower=floor_at>[K] floored;
  ordered[K] rising;
  array[2] positive_ordered[3] gaps;
  array[2] simplex[K] shares;
  matrix<lower=-1, upper=3>[2, K] grid;
  array[2, 2] row_vector<lower=0>[2] nested;
}
model {
  target += -square(below) - between * shifted + sum(log(floored - floor_at + 1)) - dot_self(rising);
  for (i in 1:2) {
    gaps[i] ~ exponential(i);
    shares[i] ~ dirichlet(floored - floor_at + i);
    for (j in 1:K) target += -(i + 2 * j) * grid[i, j] ^ 2;
    for (j in 1:2) nested[i, j] ~ gamma(i + j, j);
  }
}
