# Scrapes a Slotwise that was started with `--metrics-port 9379`:
#
#   prometheus --config.file=prometheus.yml

global:
  scrape_interval: 15s

scrape_configs:
  - job_name: slotwise
    static_configs:
      - targets: ["127.0.0.1:9379"]

  # Dashboards made for Redis need the series of prometheus-redis-exporter:
  #
  # - job_name: redis
  #   static_configs:
  #     - targets: ["127.0.0.1:9121"]
