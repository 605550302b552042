"""Figures, tables and the HTML page, all made from the content of `results.json`."""
