"""The concolic engine: concrete runs grow a tree of paths, and solvers close or enter the rest."""
