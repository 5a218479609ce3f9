loader: emgp.studies.datasets.adni
path: null  # ADNIMERGE or the DREAM challenge's training file; without one, a simulated cohort
