"""From columns to a cleaned dataset, and what is asked of it."""
