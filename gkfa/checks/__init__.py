"""A bound on each node's error that can be computed from the data, and the checks that stand beside it."""

from gkfa.checks.advice import with_advice
from gkfa.checks.assumptions import dynamics, identifiability
from gkfa.checks.bound import Tally, error_bound
from gkfa.checks.gaps import explained
from gkfa.checks.surprise import consistency

__all__ = ["Tally", "consistency", "dynamics", "error_bound", "explained", "identifiability", "with_advice"]
