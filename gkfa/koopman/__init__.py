"""The paper's engine, which keeps no samples: EDMD, the lifted filters, ADMM, the bound and the baselines."""
