"""Normal forms, signs, identities and short forms, all with bounded work."""
