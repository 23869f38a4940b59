"""Semiclassical transport on a thick wall: the moment equations. Within, the unit is T."""
