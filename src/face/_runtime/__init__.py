"""How a call runs: its threads, its share of the processors, forks, Ctrl-C and progress bars."""
