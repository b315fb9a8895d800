"""The network's state in each frame, and how the sensors respond to changes in it."""
