"""Drafting a spec from a table and, where there is one, the model."""
