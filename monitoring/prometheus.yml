global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [rules.yml]

scrape_configs:
  - job_name: streamcpd
    dns_sd_configs:  # Compose gives the name `worker` one address for each container
      - names: [worker]
        type: A
        port: 9470
        refresh_interval: 15s
