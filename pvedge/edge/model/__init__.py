"""Plain types that every part of the edge shares."""
