"""Reading boosted trees, random forests and scorecards, each as its own library runs it."""
