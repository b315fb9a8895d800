{{- if not .Values.existingSecret }}
{{- $name := include "mainswatch.name" . }}
{{- /* Made once: an upgrade finds the values in the cluster. */}}
{{- $data := (lookup "v1" "Secret" .Release.Namespace $name).data | default dict }}
{{- range list "admin-token" "prometheus-token" "broker-password" "store-token" "store-admin-password" }}
{{- $_ := set $data . (get $data . | default (randAlphaNum 43 | b64enc)) }}
{{- end }}
{{- if not (hasKey $data "tls.crt") }}
{{- $hosts := append .Values.mosquitto.hosts "localhost" }}
{{- range list "mosquitto" "influxdb" "gateways" }}
{{- $hosts = concat $hosts (list (printf "%s-%s" $name .) (printf "%s-%s.%s.svc" $name . $.Release.Namespace)) }}
{{- end }}
{{- $authority := genCA "Mainswatch CA" 3650 }}
{{- $server := genSignedCert $name (list "127.0.0.1") $hosts 3650 $authority }}
{{- $data = merge $data (dict "ca.crt" (b64enc $authority.Cert) "tls.crt" (b64enc $server.Cert) "tls.key" (b64enc $server.Key)) }}
{{- end }}
{{- $admin := printf "admin:operator:sha256$%s" (get $data "admin-token" | b64dec | sha256sum) }}
{{- $prometheus := printf "prometheus:viewer:sha256$%s" (get $data "prometheus-token" | b64dec | sha256sum) }}
{{- $_ := set $data "users" (concat (list $admin $prometheus) .Values.users | join "\n" | b64enc) }}
{{- $_ := set $data "gateways" (append .Values.mosquitto.gateways "" | join "\n" | b64enc) }}
apiVersion: v1
kind: Secret
metadata:
  name: {{ $name }}
  labels:
    {{- include "mainswatch.release" . | nindent 4 }}
  annotations:
    # The volumes outlive the release, and InfluxDB's opens only with this token.
    helm.sh/resource-policy: keep
data:
  {{- toYaml $data | nindent 2 }}
{{- end }}
