"""What to evaluate next, and when to stop: searches and studies. No clients, no disk."""
