"""Print the benchmark's table: python experiments/bench.py [CASE ...]"""

from benchmark import main

if __name__ == "__main__":
    main()
