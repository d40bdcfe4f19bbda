"""Point estimates: maximum likelihood, its robust relatives, and their standard errors."""
