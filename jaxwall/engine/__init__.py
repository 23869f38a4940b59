"""Batches, devices, precision and the cache. No physics is here."""
