"""Contracts, and the valuation of their cash flows."""
