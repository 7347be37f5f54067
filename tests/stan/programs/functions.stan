functions {
  real huber(real x, real edge) {
    if (abs(x) < edge) return square(x) / 2;
    return edge * (abs(x) - edge / 2);
  }
  vector smoothed(vector x, real rate) {
    vector[rows(x)] out = x;
    if (rate > 0.6) return x * rate;
    for (i in 2:rows(x)) out[i] = rate * out[i - 1] + (1 - rate) * x[i];
    return out;
  }
  real robust_lpdf(vector y, vector centre, real edge) {
    real total = 0;
    for (i in 1:size(y)) total -= huber(y[i] - centre[i], edge);
    return total - size(y) * log(edge);
  }
  void shrink_lp(real x) { x ~ normal(0, 3); }
  real twice(real x) { return 2 * x; }
  vector twice(vector x) { return x + x; }
}
data { int N; vector[N] y; }
parameters { vector[N] z; real<lower=0, upper=1> rate; real<lower=0> edge; }
model {
  y ~ robust(smoothed(twice(z), rate), twice(edge));
  shrink_lp(edge);
  target += robust_lpdf(z | smoothed(y, 1 - rate), 1);
}
