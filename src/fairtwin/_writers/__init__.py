"""Writing a model again, with other weights."""
