"""A run's data: read from files, taken from Python, and set by `NAME=VALUE`."""

from shuffle.data.dataset import Dataset, gather

__all__ = ["Dataset", "gather"]
