"""What the library and the pipeline both need. None of it is public."""
