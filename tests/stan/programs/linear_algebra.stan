data { int N; matrix[N, 2] X; vector[N] y; }
transformed data {
  int half = N / 2;
  vector[N] centred = (y - mean(y)) / sd(y);
  matrix[2, 2] gram = X' * X;
  array[half] int odd;
  for (i in 1:half) odd[i] = 2 * i - 1;
}
parameters { matrix[2, 3] A; vector[3] v; row_vector[2] r; vector[half] h; }
transformed parameters { vector[N] fitted = X * (A * v); }
model {
  matrix[3, 3] outer_part = v * v' + A' * gram * A / 10;
  centred ~ normal(fitted, 3);
  to_vector(A) ~ normal([1, 2, 3, 4, 5, 6]', 2);
  h ~ normal(centred[odd] .* fitted[:half], 2 + exp(h) ./ (1 + square(h)));
  target += -sum(outer_part .* outer_part) / 100 + r * A * v - variance(v) + prod(r) + max(v) - min(A);
  target += log_softmax(v)[2] + softmax(v)' * cumulative_sum(v) + log_sum_exp(A) + dot_product(col(A, 2), r);
  target += sum(diag_pre_multiply(r, A)[2] .* rep_row_vector(r[1], 3)) + tail(v, 2)' * head(reverse(v), 2);
  target += sum(rows_dot_product(A, A)) / 3 + sum(append_col(A, r')[1, 3:]) + (rep_matrix(v, 2) * r')[3] + segment(h, 2, 2)[1];
}
