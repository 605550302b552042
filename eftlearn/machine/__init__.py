"""Our share of the machine: cores, memory, scratch space, the cache and locks."""
