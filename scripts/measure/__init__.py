"""What the measuring scripts are made of. It needs only the standard library.

A module imports only from those above it.

| module      | its one job                                                  |
|-------------|--------------------------------------------------------------|
| `program`   | failures, exit codes, signals, and the types of options      |
| `resp`      | a connection that sends pipelines and checks their replies   |
| `binaries`  | builds Slotwise, and finds its peers                         |
| `servers`   | runs a server on a free loopback port, and stops it          |
| `svg`       | the parts that all charts share                              |
| `benchmark` | `scripts/bench`                                              |
| `storms`    | `scripts/storm`                                              |
| `soak`      | `scripts/soak`                                               |
| `graph`     | `scripts/graph`                                              |
"""
