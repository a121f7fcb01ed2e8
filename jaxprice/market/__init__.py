"""Quotes, file readers, dates and units, and the bundled data sets."""
