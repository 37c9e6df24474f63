"""Every analysis of one question, for the report."""
