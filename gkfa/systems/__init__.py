"""Simulated networks with a known truth, for studies and tests."""

from gkfa.systems.simulation import Simulation, defaults, simulate

__all__ = ["Simulation", "defaults", "simulate"]
