"""Each module makes a `Section` of the page, or a few."""
