"""Searches over walls."""
