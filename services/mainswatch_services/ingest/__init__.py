"""Validates gateways' readings and stores them."""
