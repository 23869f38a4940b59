"""The χ equations and their integration."""
