"""A posterior, followed through new samples: its filter, and the test for a change."""
