"""How orders reach clients."""
