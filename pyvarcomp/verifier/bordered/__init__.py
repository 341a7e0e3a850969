"""The Gram matrix as one factor's blocks with a dense border, and the model at one Γ."""
