"""A quadratic bound on the gap between twins. docs/explanation/soundness.md has the argument."""
