# One small training for each coefficient and each pair.
strategy: staged
