"""`scripts/bench`. A module imports only from those above it.

| module    | its one job                                              |
|-----------|----------------------------------------------------------|
| `suites`  | the cases that can be run                                |
| `machine` | CPUs, limits, and a process's CPU time                   |
| `results` | samples, their medians and ratios                        |
| `rounds`  | runs `redis-benchmark` against the contenders in turn    |
| `table`   | the Markdown report                                      |
| `chart`   | the SVG chart                                            |
| `main`    | the options, and the output folder                       |
"""
