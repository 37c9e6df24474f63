"""Proofs for forests: branch and bound on cells, with bounds by dual decomposition."""
