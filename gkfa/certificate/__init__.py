"""A bound on each node's error that can be computed from the data, and the checks that stand beside it."""

from gkfa.certificate.advice import with_advice
from gkfa.certificate.assumptions import dynamics, identifiability
from gkfa.certificate.bound import Tally, error_bound
from gkfa.certificate.surprise import consistency

__all__ = ["Tally", "consistency", "dynamics", "error_bound", "identifiability", "with_advice"]
