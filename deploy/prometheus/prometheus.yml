# Each node is scraped directly, because the proxy hides /metrics. These are Compose's names, on its network asdp_front.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: asdp
    static_configs:
      - targets: ["node1:8000", "node2:8000"]
