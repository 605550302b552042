"""Monte Carlo events with their weight polynomials, and the readers that make them."""
