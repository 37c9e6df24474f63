"""Fitting a real model to a spec: to check a reading, or in place of one."""
