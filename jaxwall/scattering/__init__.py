"""The χ equations and their solution. Profiles run along a first axis, and points along two.

Diffrax is imported only where a kernel is traced, so that one from the cache loads without it.
"""
