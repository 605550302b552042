"""A parametrised response for generator-level objects: efficiencies, resolutions and b-tag rates."""
