"""Equations of motion, whose solutions are walls."""
