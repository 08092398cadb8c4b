"""Configuration files and tag lists."""
