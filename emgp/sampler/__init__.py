"""The Markov chain over the nested partition, the experts and the inputs' roles."""
