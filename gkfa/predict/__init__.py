"""What a model predicts: forecasts, resting levels, modes, and the most telling experiments."""
