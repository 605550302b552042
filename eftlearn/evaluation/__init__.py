"""The whole evaluation of one ratio on one test sample: which limits and checks are computed, and their record."""
