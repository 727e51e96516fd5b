"""A program for Debian's Python, which has `python3-prometheus-client`.

It reads a page whose content type is its argument, and prints the samples as JSON.
"""

import json
import sys
from importlib import import_module

if __name__ == "__main__":
    is_strict = sys.argv[1] == "application/openmetrics-text"
    parser = import_module(f"prometheus_client{'.openmetrics' if is_strict else ''}.parser")
    families = parser.text_string_to_metric_families(sys.stdin.buffer.read().decode())
    json.dump([sample[:3] for family in families for sample in family.samples], sys.stdout)
