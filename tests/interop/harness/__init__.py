"""What the tests against real servers are built from.

A module imports only from those above it.

| module         | its one job                                                       |
|----------------|-------------------------------------------------------------------|
| `resp`         | requests, replies that keep their wire types, and a client        |
| `servers`      | finds and runs Slotwise, Redis and Valkey                         |
| `scraping`     | runs the Redis exporter, and reads metrics with `metrics_parser`  |
| `terminal`     | runs a program at a pseudo-terminal                               |
| `table`        | reads a server's command table                                    |
| `workload`     | seeded random requests for every data command                     |
| `views`        | takes out of a reply what Redis leaves open                       |
| `contents`     | reads all that a server holds, in a form that can be compared     |
| `differences`  | the rule for comparing, and each allowed difference               |
| `differential` | plays a workload on several servers and compares as it goes       |
| `history`      | gives one server a varied history of writes, to be logged         |
| `holdings`     | all that a server holds, as text that is equal for equal data     |
| `replication`  | links a replica to a master, waits for it, and compares the two   |
| `writers`      | keeps a server busy with every kind of write, from several threads|
| `proxy`        | cuts connections at chosen bytes                                  |
| `cluster`      | runs cluster nodes of any make, and joins them                    |
"""
