"""The readers of tag lists."""
