"""A model as it cools: its phases, the bubbles that lead between them, and the plasma."""
