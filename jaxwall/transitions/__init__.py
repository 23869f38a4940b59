"""The solving of a potential: its minima, its planar wall, and its history as it cools."""
