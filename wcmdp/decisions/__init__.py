"""What a policy is, and what it has to work with: blocks, roundings and the check."""
