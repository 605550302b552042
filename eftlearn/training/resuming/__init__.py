"""What lets a training stop and go on: its checkpoint, the claim on its directory, and time limits."""
