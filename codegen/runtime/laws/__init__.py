"""Random draws, and what single laws and frailties need."""
