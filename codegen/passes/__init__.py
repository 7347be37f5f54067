"""Each pass takes immutable trees to immutable trees. `codegen.pipeline` runs them in order."""
