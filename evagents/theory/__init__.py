"""The fluid model on arrays: choice rule, equilibrium, social optimum and ODE."""
