"""The laws of counts under factors, and of Hawkes counts."""
