"""What a study compares its policy with: do nothing, act at random, or look one epoch ahead."""
