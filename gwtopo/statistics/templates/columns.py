"""The names of the columns that templates give, for code that reads a run and needs none."""

LOG_BAYES = "log_bayes"  #: the statistic
P_BAYES = "p_bayes"  #: its p-value
ESTIMATES = "bayes_"  #: the prefix of the columns that come with it
MATCHED_FILTER = "baseline_matched_filter"
