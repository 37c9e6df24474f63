"""Fitted scikit-learn classifiers, alone or at the end of a pipeline.

Steps are looked up by exact class, because a subclass may compute anything.
"""
