"""Drafting a spec from a table and, where there is one, the model.

A *recipe* is the preprocessing in a user's words, such as one-hot encoding and a standard scaler.
A *layout* is what that comes to: the encoded and scaled columns, in the order of the inputs.
"""
