"""The three sources of intervals: a table, a table with an instrument, and fitted rows."""
