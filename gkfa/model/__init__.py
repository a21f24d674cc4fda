"""The model: its terms, noise and posterior draws, its dictionaries, and its file format."""
