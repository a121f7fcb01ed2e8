"""Objectives, optimisers, filters, standard errors and job files."""
