"""Many evaluations, streamed to a store that survives interruption."""
