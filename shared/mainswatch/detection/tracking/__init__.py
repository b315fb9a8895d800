"""The life of each leak and network change."""
