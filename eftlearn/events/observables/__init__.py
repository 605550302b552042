"""From an event's particles to the numbers that the networks see: objects, expressions, defaults and cuts."""
