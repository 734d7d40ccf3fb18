"""From users' arrays and frames, in their labels and layouts, to checked fields."""
