"""Proved bounds on the share of individuals who are discriminated against."""
