"""Tables of numbers, from files as people save them."""
