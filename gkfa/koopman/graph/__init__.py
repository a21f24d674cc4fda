"""From the innovations of a filter to per-target statistics, and from those to a graph."""
