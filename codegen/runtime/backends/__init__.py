"""What only one of the backends needs."""
