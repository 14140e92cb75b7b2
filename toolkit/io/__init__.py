"""Model files and rating matrices."""
