"""When a sample is too small for the usual errors, and the correction for a finite number of clusters."""

# Cameron and Miller (2015, §VI) put "few" between 20 and 50. With fewer than this, a method warns.
FEW_CLUSTERS = 30
# With fewer, a normal 95% interval covers under about 90% of the time.
TOO_FEW_CLUSTERS = 10
# A yes/no variable is rare in a group that has fewer of its rarer answer than this. The normal interval then needs
# whatever help the method has.
RARE_EVENTS = 30
# The usual rule for the normal approximation to a count. With fewer, no help is enough, and a method warns.
TOO_FEW_EVENTS = 10


def cr1_factor(clusters: int, rows: int, parameters: int) -> float:
    """The factor on a cluster-robust covariance that Stata uses. With a cluster for each row it is that of HC1."""
    return clusters / (clusters - 1) * (rows - 1) / (rows - parameters)
