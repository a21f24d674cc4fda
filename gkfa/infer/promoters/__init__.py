"""Promoters: a form of a gene's equation in which regulators switch it on and off, and its sampler."""
