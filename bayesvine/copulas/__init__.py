"""The kinds of copula, and the two wrappers that add outliers or dynamics to one."""
