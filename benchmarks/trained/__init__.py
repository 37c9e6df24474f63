"""Ordinary networks and forests, trained with a fixed seed on the paper's tables."""
