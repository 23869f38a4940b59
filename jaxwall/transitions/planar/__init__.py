"""Planar walls, from their equations of motion."""
