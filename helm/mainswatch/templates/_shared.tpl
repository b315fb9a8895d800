{{/* Short enough to leave room for a service's name and a StatefulSet's revision hash. */}}
{{- define "mainswatch.name" -}}
{{- contains "mainswatch" .Release.Name | ternary .Release.Name (printf "%s-mainswatch" .Release.Name) | trunc 36 | trimSuffix "-" | replace "." "-" -}}
{{- end }}

{{- define "mainswatch.secret" -}}
{{- .Values.existingSecret | default (include "mainswatch.name" .) -}}
{{- end }}

{{- define "mainswatch.release" -}}
app.kubernetes.io/name: mainswatch
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{/* These take a list: the root and a component. */}}
{{- define "mainswatch.selector" -}}
{{ include "mainswatch.release" (first .) }}
app.kubernetes.io/component: {{ last . }}
{{- end }}

{{- define "mainswatch.metadata" -}}
{{- $root := first . -}}
name: {{ include "mainswatch.name" $root }}-{{ last . }}
labels:
  {{- include "mainswatch.selector" . | nindent 2 }}
  app.kubernetes.io/version: {{ $root.Chart.AppVersion | quote }}
  app.kubernetes.io/managed-by: {{ $root.Release.Service }}
{{- end }}

{{/* The root and a user's id. */}}
{{- define "mainswatch.pod" -}}
{{- $values := (first .).Values -}}
automountServiceAccountToken: false
# Kubernetes would otherwise set variables such as MAINSWATCH_PORT after the Services' names.
enableServiceLinks: false
securityContext:
  runAsNonRoot: true
  runAsUser: {{ last . }}
  runAsGroup: {{ last . }}
  fsGroup: {{ last . }}
  seccompProfile: {type: RuntimeDefault}
imagePullSecrets: {{ toJson $values.image.pullSecrets }}
nodeSelector: {{ toJson $values.nodeSelector }}
tolerations: {{ toJson $values.tolerations }}
{{- end }}

{{- define "mainswatch.confined" -}}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
{{- end }}

{{/* The root and a size. */}}
{{- define "mainswatch.claim" -}}
volumeClaimTemplates:
  - metadata: {name: data}
    spec:
      accessModes: [ReadWriteOnce]
      {{- with (first .).Values.storageClass }}
      storageClassName: {{ quote . }}
      {{- end }}
      resources:
        requests: {storage: {{ last . | quote }}}
{{- end }}
