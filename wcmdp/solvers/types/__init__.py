"""The default solver on a model with many types. Start with `many_types`.

| Module | Job |
|---|---|
| `many_types` | Find the types, choose a start for the search, and fall back if it fails |
| `price_search` | The smoothed Lagrangian dual, and what both searches for its minimum share |
| `plain_search` | Newton's method on that dual, without carry or targets |
| `coupled_search` | Newton's method on it, with carry or targets |
| `sifting` | From prices that are nearly optimal to a certified vertex |
| `equal_types`, `scaled_types` | Solve types that repeat as one |
| `fingerprints` | The hash that finds those |
"""
