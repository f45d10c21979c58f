"""From polls to records."""
