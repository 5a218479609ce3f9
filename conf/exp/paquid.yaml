# @package _global_
# The MMSE at the next visit, in the public PAQUID cohort.
defaults:
  - override /data: paquid
  - override /model: auto

experiment: paquid
intervals: equal_tailed
