"""Sensors' laws: how a node's readings become the levels that the equations run on, and back."""
