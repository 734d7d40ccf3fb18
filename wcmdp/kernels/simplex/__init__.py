"""The structured dual simplex, and the updates of a plan that keep its basis.

Read `basis`, then `pivots`. `ratio` is the ratio test, `solution` reads a basis's plan and prices,
and `tiles` is the layout that they work on. `linear_update` and `extend_plan` make no pivot.
"""
