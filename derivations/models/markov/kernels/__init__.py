"""The laws of a chain as sums of non-negative terms, for floating point."""
