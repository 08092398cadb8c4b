"""What operators talk to. One operator model stands behind every server."""
