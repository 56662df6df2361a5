"""Local polynomial fits at a cutoff, and their bandwidths."""
