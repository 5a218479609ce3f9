loader: emgp.studies.datasets.table
path: ???
target: ???
output: continuous  # or ordinal, count, categorical; a target of words is categorical anyway
fold: 0  # the test rows: 0 to 4, or all
test: null  # a file of test rows, in place of a fold
drop: []  # columns that are not inputs
input_types: null  # as in {visits: count}
