"""A blind evaluation freezes all that puts an event in a bin, and the evaluation of the data uses exactly that."""
