"""`fit` and `Estimator`: a batch schedule and an online one over the filters and the graph."""
