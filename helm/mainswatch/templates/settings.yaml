{{- $files := dict "mainswatch.toml" (toToml .Values.settings) "example-sensors.csv" (.Files.Get "files/example-sensors.csv") -}}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "mainswatch.metadata" (list . "settings") | nindent 2 }}
# Binary, since many models are not in UTF-8.
binaryData:
  {{- range $file, $content := merge (dict) .Values.files $files }}
  {{ quote $file }}: {{ b64enc $content | quote }}
  {{- end }}
