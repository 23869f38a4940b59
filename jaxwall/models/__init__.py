"""Potentials, their equations of motion, and the built-in models."""
