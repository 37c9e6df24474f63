"""What is examined: the network, its domain and its decision rule."""
