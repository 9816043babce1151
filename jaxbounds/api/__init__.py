"""The front door: check the input, and pick the route."""
