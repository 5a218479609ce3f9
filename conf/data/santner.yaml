loader: emgp.studies.datasets.santner
train: null  # a file with x1, ..., xD, y and perhaps component, in place of simulated rows
test: null
n_train: 200  # rows to simulate
n_test: 500
