"""What commit 6204006 released keeps working."""
