"""The PC belongs to its owner: when it is lent, and how it is given back."""
