"""Figures, tables and the HTML page: records in, files out."""
