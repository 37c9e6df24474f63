"""Model files and live models."""
