// Pupils answer questions. An answer is right more often the more the pupil's ability exceeds the question's difficulty.
data {
  int<lower=1> pupils, questions, answers;
  array[answers] int<lower=1, upper=pupils> pupil;
  array[answers] int<lower=1, upper=questions> question;
  array[answers] int<lower=0, upper=1> right;
}
parameters {
  vector[pupils] ability;
  vector[questions] difficulty;
}
model {
  ability ~ std_normal();
  difficulty ~ normal(0, 2);
  for (n in 1:answers) right[n] ~ bernoulli_logit(ability[pupil[n]] - difficulty[question[n]]);
}
