# @package _global_
# Any table, scored on held-out rows.
defaults:
  - override /data: table
  - override /model: auto

experiment: table
intervals: equal_tailed
