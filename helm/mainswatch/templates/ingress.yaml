{{- if .Values.ingress.enabled }}
{{- $host := required "the ingress needs ingress.host" .Values.ingress.host }}
{{- if and .Values.networkPolicy.enabled (not .Values.networkPolicy.consoleFrom) }}
{{- fail "the network policy would shut the ingress controller out: name it in networkPolicy.consoleFrom" }}
{{- end }}
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  {{- include "mainswatch.metadata" (list . "console") | nindent 2 }}
  annotations: {{ toJson .Values.ingress.annotations }}
spec:
  {{- with .Values.ingress.className }}
  ingressClassName: {{ quote . }}
  {{- end }}
  tls: # always, since every request bears a password; without a Secret, the controller's own certificate
    - hosts: [{{ quote $host }}]
      {{- with .Values.ingress.tlsSecret }}
      secretName: {{ quote . }}
      {{- end }}
  rules:
    - host: {{ quote $host }}
      http:
        paths:
          - path: /
            pathType: Prefix
            backend:
              service:
                name: {{ include "mainswatch.name" . }}-console
                port: {name: http}
{{- end }}
