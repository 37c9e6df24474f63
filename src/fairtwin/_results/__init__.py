"""What the analyses return, and how each result reads."""
