"""The graph under a plain regression that holds at every time scale, and counts only material effects."""
