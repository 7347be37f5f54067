"""Models that stretch the plate diagram, each in its own way."""

import random

CROSSED = """model { domain Pupils, Items, Schools;
  const Schools[Pupils] school; const Positive spread = 1.0;
  variable Real[Schools] quality; variable Real[Pupils] ability; variable Real[Items] difficulty;
  variable Real centre; variable Bool[Pupils, Items] right;
  centre ~ normal(0, 1);
  quality[s in Schools] ~ normal(0, 1);
  ability[p in Pupils] ~ normal(quality[school[p]], spread);
  difficulty[i in Items] ~ normal(centre, 1);
  right[p in Pupils, i in Items] ~ flip_logit(ability[p] - difficulty[i]) }"""

NESTED = """model { domain Docs, Places, Topics, Words; const Positive alpha, beta;
  variable Simplex<Topics>[Docs] theta; variable Simplex<Words>[Topics] phi;
  variable Topics[Docs, Places] z; variable Words[Docs, Places] w;
  theta[d in Docs] ~ dirichlet(alpha); phi[k in Topics] ~ dirichlet(beta);
  z[d in Docs, n in Places] ~ categorical(theta[d]);
  w[d in Docs, n in Places] ~ categorical(phi[z[d, n]]) }"""

FEEDBACK = """model { domain Time; const Real gain; variable Real[Time] state, control, seen;
  state[t in Time] ~ if (t == 0) { normal(0, 1) } else { normal(state[t - 1] + control[t - 1], 1) };
  control[t in Time] ~ normal(gain * state[t], 1);
  seen[t in Time] ~ normal(state[t], 1) }
def independent alone(t in Time) : density(control[t] | state[t], state[t + 1]) = control(t);"""

BLOCKS = """model { domain People, Blocks;
  variable Blocks[People] block; variable Unit[Blocks, Blocks] rate; variable Bool[People, People] knows;
  block[i in People] ~ uniform(); rate[a in Blocks, b in Blocks] ~ beta(1, 1);
  knows[i in People, j in People] ~ flip(rate[block[i], block[j]]) }"""

# No three rectangles can hold these pairs in one row, so a plate must be drawn in pieces.
TRIANGLE = """model { domain A, B, C; variable Real[A, B] ab; variable Real[B, C] bc; variable Real[A, C] ac;
  variable Real[A, B, C] y;
  ab[a in A, b in B] ~ normal(0, 1); bc[b in B, c in C] ~ normal(0, 1); ac[a in A, c in C] ~ normal(0, 1);
  y[a in A, b in B, c in C] ~ normal(ab[a, b] + bc[b, c] + ac[a, c], 1) }"""


def network(size, seed=0, domains=""):
    """Each variable reads up to three recent ones, and has a random choice of the one-letter `domains` as axes."""
    rng, lines, axes = random.Random(seed), [f"domain {domain};" for domain in domains], []

    def bracketed(parts):
        return f"[{', '.join(parts)}]" if parts else ""

    for n in range(size):
        axes.append([domain for domain in domains if rng.random() < 0.35])
        recent = range(max(n - 12, 0), n)
        parents = rng.sample(recent, min(rng.choice((0, 1, 1, 2, 2, 3)), n))
        reads = [f"node{p}{bracketed([d.lower() if d in axes[n] else '0' for d in axes[p]])}" for p in parents]
        target = f"node{n}{bracketed([f'{d.lower()} in {d}' for d in axes[n]])}"
        lines.append(f"variable Real{bracketed(axes[n])} node{n}; {target} ~ normal({' + '.join(reads) or 0}, 1);")
    return "model {\n" + "\n".join(lines) + "\n}"


MODELS = {
    "crossed": CROSSED,
    "nested": NESTED,
    "feedback": FEEDBACK,
    "blocks": BLOCKS,
    "triangle": TRIANGLE,
    "network": network(40),
}
