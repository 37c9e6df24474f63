"""Many small boxes, each around a row: listing, bounding and settling its twins."""
