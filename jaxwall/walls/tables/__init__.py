"""From samples to a smooth wall: their order, their spline and their tails."""
