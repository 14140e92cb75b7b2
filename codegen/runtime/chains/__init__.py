"""The matrix exponentials of chains, and the laws that follow from them."""
