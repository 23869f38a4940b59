"""Solving a potential: its minima, phases, planar walls, bubbles and fluid."""
