"""Branch and bound on the dual network."""
