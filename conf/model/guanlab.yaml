# A support vector regression in each of CN, MCI and AD.
name: guanlab
baseline: guanlab
options:  # null is the method's default
  cost: null
  epsilon: null
