"""Training a fairer model, writing it, and comparing it with the original."""
