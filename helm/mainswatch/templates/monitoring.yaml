{{- if .Values.serviceMonitor.enabled }}
{{- $metadata := merge (include "mainswatch.metadata" (list . "monitoring") | fromYaml) (dict "labels" .Values.serviceMonitor.labels) }}
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  {{- toYaml $metadata | nindent 2 }}
spec:
  jobLabel: app.kubernetes.io/name # the rules look for job="mainswatch"
  selector:
    matchLabels:
      {{- include "mainswatch.release" . | nindent 6 }}
      mainswatch/service: "true"
  endpoints:
    - port: http
      authorization:
        credentials: {name: {{ include "mainswatch.secret" . }}, key: prometheus-token}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  {{- toYaml $metadata | nindent 2 }}
spec:
  {{- .Files.Get "files/rules.yml" | nindent 2 }}
{{- end }}
