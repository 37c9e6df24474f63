"""Finding how a table's columns reach a model, from the scores that it gave for the rows."""
