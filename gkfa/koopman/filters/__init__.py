"""Filters: each turns a model, the current graph and a sample into a belief about the states."""
