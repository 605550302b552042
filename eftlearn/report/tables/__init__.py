"""The tables of the page, the notebook and the terminal, as text."""
