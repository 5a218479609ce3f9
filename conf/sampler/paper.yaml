sweeps: 5000
max_burn_in: 1000
chains: 1
