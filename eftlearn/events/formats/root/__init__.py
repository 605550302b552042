"""ROOT files: NanoAOD, Delphes and flat trees."""
