"""The built-in policies, a file for each, and the parts that they share."""
