"""What JAX and the device ask for. No physics is here."""
