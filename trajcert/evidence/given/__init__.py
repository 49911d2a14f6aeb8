"""Evidence from one constant one-sided Lipschitz bound L: the tube is a ball of radius r·exp(L t)."""
