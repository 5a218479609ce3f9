# @package _global_
# The Alzheimer's challenge: the MMSE at 24 months, from six facts known at baseline.
defaults:
  - override /data: adni
  - override /sampler: paper

experiment: adni
