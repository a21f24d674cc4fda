"""States, graph and error bars of a nonlinear network."""
