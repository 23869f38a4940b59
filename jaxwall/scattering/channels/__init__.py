"""Kernels for N flavours with any mass at either end: the S-matrix, and integrals over it."""
