"""The sections of the report of a run, one for each question that it answers."""
