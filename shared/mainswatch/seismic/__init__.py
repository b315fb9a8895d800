"""Which pipes to replace so that critical customers keep water after an earthquake."""
