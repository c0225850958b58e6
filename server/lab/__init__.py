"""The standing server: the queue, the sharing of PCs between runs, and the one port."""
