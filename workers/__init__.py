"""Turns one task into one part. Nothing here is public."""
