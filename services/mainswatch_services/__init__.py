"""The Mainswatch services and the command that starts them."""
