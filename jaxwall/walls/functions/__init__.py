"""What a `Custom` wall learns of its function by tracing it."""
