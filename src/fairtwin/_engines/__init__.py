"""Ways to answer a query. Engines know nothing of files or terminals."""
