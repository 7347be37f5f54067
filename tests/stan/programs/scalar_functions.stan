parameters { real a; real<lower=0> b; real<lower=0, upper=1> p; }
model {
  target += sqrt(b) + cbrt(a) + inv(b) + inv_sqrt(b) + log2(b) * log10(b) + log1p(b) + log1m(p) + expm1(a) + exp2(a);
  target += logit(p) * inv_logit(a) + log_inv_logit(a) - 2 * log1m_inv_logit(a) + log1p_exp(a) + log1m_exp(-b);
  target += Phi(a) + Phi_approx(a) + erf(a) * erfc(b) + inv_cloglog(a) + lgamma(b) + tgamma(p) + lbeta(b, p);
  target += sin(a) * cos(b) + tan(p) + atan(a) + tanh(a) + sinh(p) * cosh(a) + hypot(a, b) + abs(a) * pi();
  target += fmin(a, p) * fmax(b, p) + floor(a) * a + ceil(b) * p + round(3 * a) * b + step(a) * p + b ^ a - a ^ 2;
  target += log_diff_exp(a + b, a) + log_sum_exp(a, b) + log_mix(p, a, b) + lchoose(5 + b, 2) + pow(2, a) + 2 ^ -p;
  target += (7 / 2) * a + (-7 %/% 2) * b + (-7 % 3) * p + (a > 0 && b > 1 ? a : b) + (a < 0 || !(p > 0.5)) * b;
}
