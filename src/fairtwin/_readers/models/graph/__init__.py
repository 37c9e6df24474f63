"""The builder that all readers share.

A reader runs its model once, on one person whose inputs are unknowns. Every value on the way is
an exact affine function of earlier neurons. The result is lowered to the chain of a ``Network``.
"""
