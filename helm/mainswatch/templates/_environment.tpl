{{/* The settings that every service shares. */}}
{{- define "mainswatch.environment" -}}
{{- $name := include "mainswatch.name" . -}}
{{- $console := printf "%s-console" $name -}}
{{- $qualified := printf "%s.%s" $console .Release.Namespace -}}
{{- $hosts := list $console $qualified (printf "%s.svc" $qualified) (printf "%s.svc.cluster.local" $qualified) .Values.ingress.host -}}
MAINSWATCH_CONFIG: /etc/mainswatch/mainswatch.toml
MAINSWATCH_DATA_DIR: /data
MAINSWATCH_DEPLOYMENT: {{ .Values.settings.deployment | default (printf "%s.%s" .Release.Namespace $name | trunc 64) | quote }}
MAINSWATCH_HOST: 0.0.0.0
MAINSWATCH_PORT: "8080"
MAINSWATCH_USERS_FILE: /secrets/users
MAINSWATCH_ALLOWED_HOSTS: {{ concat $hosts .Values.allowedHosts | compact | join "," | quote }}
MAINSWATCH_TRUSTED_PROXIES: {{ join "," .Values.trustedProxies | quote }}
MAINSWATCH_BROKER: {{ .Values.broker.url | default (printf "mqtts://%s-mosquitto:8884" $name) | quote }}
MAINSWATCH_BROKER_USERNAME: {{ empty .Values.broker.url | ternary "mainswatch" .Values.broker.username | quote }}
MAINSWATCH_BROKER_PASSWORD_FILE: /secrets/broker-password
{{- if or (not .Values.broker.url) .Values.broker.privateCa }}
MAINSWATCH_BROKER_CA_FILE: /secrets/broker-ca.crt
{{- end }}
MAINSWATCH_STORE: {{ .Values.store.url | default (printf "influxdbs://%s-influxdb:8086/mainswatch" $name) | quote }}
{{- if and .Values.store.url .Values.store.username }}
MAINSWATCH_STORE_USERNAME: {{ quote .Values.store.username }}
MAINSWATCH_STORE_PASSWORD_FILE: /secrets/store-secret
{{- else }}
MAINSWATCH_STORE_TOKEN_FILE: /secrets/store-secret
{{- end }}
{{- if or (not .Values.store.url) .Values.store.privateCa }}
MAINSWATCH_STORE_CA_FILE: /secrets/store-ca.crt
{{- end }}
{{- end }}

{{/* What a service finds in /secrets: no key of a certificate, and nobody's token. */}}
{{- define "mainswatch.secretSources" -}}
- secret:
    name: {{ include "mainswatch.secret" . }}
    items:
      - {key: users, path: users}
      {{- if not .Values.broker.url }}
      - {key: broker-password, path: broker-password}
      - {key: ca.crt, path: broker-ca.crt}
      {{- end }}
      {{- if not .Values.store.url }}
      - {key: store-token, path: store-secret}
      - {key: ca.crt, path: store-ca.crt}
      {{- end }}
{{- if .Values.broker.url }}
- secret:
    name: {{ required "broker.url needs broker.secret, a Secret with the key password" .Values.broker.secret | quote }}
    items:
      - {key: password, path: broker-password}
      {{- if .Values.broker.privateCa }}
      - {key: ca.crt, path: broker-ca.crt}
      {{- end }}
{{- end }}
{{- if .Values.store.url }}
- secret:
    name: {{ required "store.url needs store.secret, a Secret with the key token or password" .Values.store.secret | quote }}
    items:
      - {key: {{ empty .Values.store.username | ternary "token" "password" }}, path: store-secret}
      {{- if .Values.store.privateCa }}
      - {key: ca.crt, path: store-ca.crt}
      {{- end }}
{{- end }}
{{- end }}
