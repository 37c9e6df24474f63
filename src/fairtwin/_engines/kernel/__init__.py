"""The bridge to the compiled kernel, whose sources are in ``kernel/`` of the repository."""
