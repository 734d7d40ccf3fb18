"""The default solver on a long horizon."""
