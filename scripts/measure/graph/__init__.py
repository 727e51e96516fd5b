"""`scripts/graph`.

| module       | its one job                                             |
|--------------|---------------------------------------------------------|
| `prometheus` | runs Prometheus on a free loopback port, and queries it |
| `chart`      | draws series against time                               |
| `main`       | runs the server, Prometheus and the storm               |
"""
