"""Keras models: ``.h5`` files, ``.keras`` archives and live objects. None needs Keras to read."""
