# A linear model in each of CN, MCI and AD.
name: guanlab_linear
baseline: guanlab_linear
