"""R0: who is infected, the infection-free state, the direction at R0 = 1, and elasticities."""
