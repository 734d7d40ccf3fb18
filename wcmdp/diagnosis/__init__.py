"""What the paper's theory says about a model, without simulating it. Start with `verdict`.

| Module | Job |
|---|---|
| `verdict` | `diagnose`: solve the relaxation, and gather the findings |
| `rank` | The rank test for degeneracy |
| `face` | The search among all optimal plans for one that passes it |
| `coupling` | The coefficients γ and λ^τ: how soon arms forget where they started |
| `bounds` | The bound on the gap that those give |
| `result`, `targets` | The findings as fields, and in words |
"""
