"""Makes one value of several sources."""
