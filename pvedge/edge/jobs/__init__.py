"""Work that joins the store and the analysis."""
