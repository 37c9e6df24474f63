"""The semidefinite bound on how far apart the twins' logits can lie."""
