"""`scripts/storm`. A module imports only from those above it.

| module         | its one job                                               |
|----------------|-----------------------------------------------------------|
| `probe`        | times single commands beside the load, in its own process |
| `load`         | a storm's keys, and pipelines over several connections    |
| `writes`       | every acknowledged write reads back                       |
| `expiry`       | keys go at their deadlines, read or not                   |
| `eviction`     | the key count and memory keep to their limits             |
| `transactions` | transfers keep their total                                |
| `main`         | the options, and the server to use                        |
"""
