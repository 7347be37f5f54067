"""The Bayesian Interchange Format."""

from shuffle.networks.bif.building import read_network

__all__ = ["read_network"]
