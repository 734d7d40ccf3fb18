"""Random draws, the moves of arms, and the policies that need no solve."""
