"""Checking a proof about a forest, in integers and fractions."""
