"""Quadrature, roots, matrix and special functions. Nothing here knows about finance."""
