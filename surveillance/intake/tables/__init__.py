"""Bytes -> a table: formats, encodings, headers, numerals and dates."""
