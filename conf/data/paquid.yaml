loader: emgp.studies.datasets.paquid
path: ???
fold: 0  # the test rows: 0 to 4, or all
