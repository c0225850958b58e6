"""The live page and its process."""
