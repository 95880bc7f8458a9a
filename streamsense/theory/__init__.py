"""The laws of the statistic, and the thresholds and plans that follow from them. Any thread may call these."""
