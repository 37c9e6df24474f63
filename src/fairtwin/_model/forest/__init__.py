"""Sums and means of decision trees, over the cells that their splits cut each feature into."""
