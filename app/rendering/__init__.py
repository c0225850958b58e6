"""Designs as tables, HTML and pictures, for `Result`, the exports and the pages."""
