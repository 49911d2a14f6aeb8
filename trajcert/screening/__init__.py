"""`trajcert screen`: the share of random starts that settle, and a search for the worst start."""
