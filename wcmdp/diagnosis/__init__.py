"""What the paper's theory says about a model, without simulating it."""
