"""Sampling and local search. They find witnesses, and prove nothing."""
