"""`Law` margins: parametric laws with covariates, zero inflation and censoring."""
