"""A derivation as a paper prints it: in named rates, through the forces of infection."""
