"""What a potential is, the walls that it makes, and the built-in models."""
