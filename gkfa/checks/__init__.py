"""Checks of a result against its recording. They report, and change nothing."""
