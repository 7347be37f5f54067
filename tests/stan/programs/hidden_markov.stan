data { int N, K; vector[N] y; }
parameters { array[K] simplex[K] move; ordered[K] level; }
model {
  array[N, K] real forward;
  array[K] real from;
  for (k in 1:K) forward[1, k] = normal_lpdf(y[1] | level[k], 1);
  for (t in 2:N)
    for (k in 1:K) {
      for (j in 1:K) from[j] = forward[t - 1, j] + log(move[j, k]) + normal_lpdf(y[t] | level[k], 1);
      forward[t, k] = log_sum_exp(from);
    }
  level ~ normal(0, 3);
  target += log_sum_exp(forward[N]);
}
generated quantities {
  array[N] int<lower=1, upper=K> path;
  real best_score;
  {
    array[N, K] int back;
    array[N, K] real best;
    for (k in 1:K) best[1, k] = normal_lpdf(y[1] | level[k], 1);
    for (t in 2:N)
      for (k in 1:K) {
        best[t, k] = negative_infinity();
        for (j in 1:K) {
          real score = best[t - 1, j] + log(move[j, k]) + normal_lpdf(y[t] | level[k], 1);
          if (score > best[t, k]) { back[t, k] = j; best[t, k] = score; }
        }
      }
    best_score = max(best[N]);
    for (k in 1:K) if (best[N, k] == best_score) path[N] = k;
    for (t in 1:(N - 1)) path[N - t] = back[N - t + 1, path[N - t + 1]];
  }
}
