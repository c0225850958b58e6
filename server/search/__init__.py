"""What to evaluate next. No clients and no disk."""
