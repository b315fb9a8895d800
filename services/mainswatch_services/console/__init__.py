"""The operators' console and its API."""
