"""A physical plant, served over the real protocols."""
