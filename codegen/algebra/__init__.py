"""The log-density algebra that the passes rewrite. `nodes` lists its forms."""

# Each of these registers the constructors that `Expr`'s operators and `rewrite.rebuild` dispatch to.
from codegen.algebra import arithmetic, arrays, conditions, integrals, laws, polynomials, sums

__all__ = ["arithmetic", "arrays", "conditions", "integrals", "laws", "polynomials", "sums"]
