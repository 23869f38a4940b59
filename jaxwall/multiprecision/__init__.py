"""The χ equations to any number of digits, in FLINT's arithmetic. Only `digits=N` loads it."""
