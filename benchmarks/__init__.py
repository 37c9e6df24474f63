"""Measure fairtwin on a folder of tasks, beside baselines run on the same machine."""
