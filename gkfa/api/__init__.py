"""What users call: `fit`, `track` and `Estimator`. Each runs an engine, checks it and labels the result."""
