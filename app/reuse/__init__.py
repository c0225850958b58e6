"""Earlier results: reading them, rechecking them, and taking them as hints."""
