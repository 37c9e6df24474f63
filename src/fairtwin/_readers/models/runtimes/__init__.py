"""One ``Runtime`` for each framework: raw columns in, the real model's outputs out."""
