"""From walls to profiles. Every function here takes a batch, along the first axis."""
