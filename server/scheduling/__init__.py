"""Who evaluates what. No socket and no clock."""
