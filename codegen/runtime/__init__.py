"""Code that generated modules carry with them. It imports numpy and the standard library alone."""
