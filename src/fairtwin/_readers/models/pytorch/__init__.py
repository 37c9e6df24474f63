"""PyTorch modules in memory. PyTorch's own files are pickles, and are never opened."""
