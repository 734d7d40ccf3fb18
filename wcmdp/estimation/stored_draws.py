"""How many draws a fit stores, where its posterior has no closed form, and how exactly."""

# More draws locate an interval's ends better, but each is one more fit, and makes the file larger.
FEWEST_DRAWS = 40
MOST_DRAWS = 200
STORED_NUMBERS = 100_000  # in all draws together, unless the fewest need more
DIGITS = 6  # of a drawn chance; more would only make the file larger


def number_of_draws(numbers_in_a_draw: int, affordable: int) -> int:
    """Return how many draws to store, if the work allows `affordable` ones."""
    wanted = min(STORED_NUMBERS // numbers_in_a_draw, affordable)
    return min(max(wanted, FEWEST_DRAWS), MOST_DRAWS)
