"""How a contrast's interval grows with the budgets, whatever its source."""
