# Half the paper's length, which is enough for the damped cosines.
sweeps: 2500
max_burn_in: 500
chains: 1
