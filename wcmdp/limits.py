"""Each tolerance and size limit, named once.

The solvers' tolerances apply after scaling each resource's largest cost to 1.
"""

# Tolerances
ROW_SUM = 1e-6  # probabilities this close to summing to 1 are rescaled
PRINTED_SUM = 0.02  # and these on request, as papers print few digits
ROUND_OFF = 1e-13  # relative differences below this are floating-point noise
BUDGET = 1e-12  # an integer action may pass a budget by this share of it
MASS = 1e-11  # a plan's entry below this is zero
CERTIFICATE = 1e-9  # residuals and relative duality gap of an accepted LP solution
RANK = 1e-8  # a row this close to the span of the others is dependent
WHOLE = 1e-7  # a number of arms within WHOLE + WHOLE_PER_ARM · N of an integer is that integer
WHOLE_PER_ARM = 1e-12
TRUNCATION = 1e-6  # share of the discounted weight that a default horizon leaves out

# Sizes
MAX_ARMS = 10**9
MAX_REPLICAS = 10**8  # a call of `simulate`, which keeps them in memory
MAX_HORIZON = 10**6
MAX_VARIABLES = 50_000_000  # epochs × states × actions
MAX_COEFFICIENTS = 200_000_000  # non-zeros of an LP written out for HiGHS or PuLP
MAX_MAGNITUDE = 1e100  # of a reward, cost or budget, so that sums of cubes stay finite
