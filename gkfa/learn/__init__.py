"""Learning states, graph and dynamics from a recording alone."""
