"""A second opinion on a gene network's edges, from a model in which regulators switch genes on and off."""
