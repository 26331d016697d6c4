"""The normal distribution's constants."""

#: A value plus or minus this many standard deviations is its 95% confidence interval.
Z95 = 1.96
