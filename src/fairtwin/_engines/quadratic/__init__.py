"""A quadratic bound on the gap between twins. docs/explanation/quadratic.md has the argument."""
