"""File -> table -> report -> plot."""
