"""The audit's engine: deciding for each row of a table whether a twin gets another label."""
