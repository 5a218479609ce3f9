# The paper's enriched mixture: x-clusters nested in each y-cluster.
name: edp
partition: edp
select_inputs: false
kernel: se
draws: 400
