"""What a wall does to a fermion, and to the plasma."""
