# @package _global_
# The paper's mixture of two damped cosines. Of the D inputs only x1 bears on y.
defaults:
  - override /data: santner
  - override /sampler: cosines

experiment: santner
D: 10
