"""Recordings: episodes on their own clocks, their interventions, and what is wrong with their samples."""
