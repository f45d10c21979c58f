"""Energy, availability, performance ratios and indices, and the six energy ratings."""
