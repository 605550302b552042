"""The figures. Each has a function that picks its content from the results, and one that draws that."""
