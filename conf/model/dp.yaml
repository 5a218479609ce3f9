# The joint mixture that the paper compares with: one x-cluster in each y-cluster.
name: dp
partition: dp
select_inputs: false
kernel: se
draws: 400
