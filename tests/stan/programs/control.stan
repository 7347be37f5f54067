data { int N; vector[N] y; array[3] int lengths; }
parameters { real a; real<lower=0> b; vector[3] m; }
model {
  real x = b + 3;
  int start = 1;
  vector[3] turned = m;
  while (x > 0.5) {
    x = x / (1.5 + inv_logit(a));
    target += -x * a / 10;
  }
  for (i in 1:N) {
    if (y[i] < a) continue;
    if (i > 5 && y[i] > b) break;
    target += normal_lpdf(y[i] | a, b + i);
  }
  for (g in 1:3) {
    vector[lengths[g]] part = segment(y, start, lengths[g]) * m[g];
    part[1] *= part[lengths[g]];
    target += -dot_self(part) / 10;
    start += lengths[g];
    turned = turned[{2, 3, 1}] .* m;
    turned[2:3] = turned[1:2] / g;
  }
  target += sum(turned);
  if (a > 0) target += 1.5; else if (b > 1) target += -a; else target += x;
}
