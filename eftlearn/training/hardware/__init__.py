"""The devices that a run uses, and its ranks if there are several."""
