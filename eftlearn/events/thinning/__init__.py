"""Fewer events with nearly the same information, chosen before the shower and the detector are simulated."""
