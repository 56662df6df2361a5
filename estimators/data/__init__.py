"""Reading a request's columns: numbers, yes/no answers, labels, covariates and groups."""
