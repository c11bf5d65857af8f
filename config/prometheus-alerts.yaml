# Sample alert rules for Gatehouse. Name this file in Prometheus's rule_files, and call the scrape job "gatehouse".
groups:
  - name: gatehouse
    rules:
      - alert: GatehouseDown
        expr: up{job="gatehouse"} == 0
        for: 2m
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.instance }} does not answer" }
      - alert: GatehouseDomainDown
        expr: max by (instance, domain) (gatehouse_controller_up) == 0
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "No controller of {{ $labels.domain }} answers" }
      - alert: GatehouseServerErrors
        expr: sum by (instance) (rate(gatehouse_request_duration_seconds_count{status=~"5.."}[5m])) > 0.1
        for: 5m
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.instance }} answers requests with errors" }
      - alert: GatehouseMassLoss
        expr: gatehouse_mass_loss_people > 0
        labels: { severity: critical }
        annotations: { summary: "{{ $value }} people of {{ $labels.domain }} lost access at once" }
      # A few overruns after a start or a reload are normal.
      - alert: GatehouseWatchOverruns
        expr: increase(gatehouse_watch_overruns_total[10m]) > 0
        for: 30m
        labels: { severity: warning }
        annotations: { summary: "Access in {{ $labels.domain }} may end later than watch says" }
      - alert: GatehousePostgresWarning
        expr: gatehouse_doctor_problems{subject="PostgreSQL",status="warning"} > 0
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "The check {{ $labels.check }} of PostgreSQL warns; run gatehouse doctor" }
      - alert: GatehouseCheckFailed
        expr: gatehouse_doctor_problems{status="failed"} > 0
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "The check {{ $labels.check }} of {{ $labels.subject }} fails; see the console" }
      - alert: GatehouseChecksStale
        expr: time() - gatehouse_doctor_last_run_timestamp_seconds > 1800
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "Doctor has not finished a run on {{ $labels.instance }} for 30 minutes" }
      - alert: GatehouseCertificateExpires
        expr: gatehouse_certificate_expiry_timestamp_seconds{certificate!~"saml-.*"} - time() < 21 * 86400
        labels: { severity: warning }
        annotations: { summary: "The certificate {{ $labels.certificate }} expires within 21 days" }
      # Each SAML app must be given the next one, which takes longer.
      - alert: GatehouseSamlCertificateExpires
        expr: gatehouse_certificate_expiry_timestamp_seconds{certificate=~"saml-.*"} - time() < 90 * 86400
        labels: { severity: warning }
        annotations: { summary: "The certificate {{ $labels.certificate }} expires within 90 days" }
      - alert: GatehouseClockJumped
        expr: gatehouse_clock_jump_seconds != 0
        labels: { severity: warning }
        annotations: { summary: "The clock of {{ $labels.instance }} is in doubt" }
