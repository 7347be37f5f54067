"""Shuffle: typed, hand-written Bayesian inference."""
