{{- $name := include "mainswatch.name" . }}
{{- range $service, $own := .Values.services }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "mainswatch.metadata" (list $ $service) | nindent 2 }}
    mainswatch/service: "true"
spec:
  {{- if ne $service "console" }}
  clusterIP: None
  {{- end }}
  selector:
    {{- include "mainswatch.selector" (list $ $service) | nindent 4 }}
  ports:
    - {name: http, port: 8080, targetPort: http}
---
# Even ingest needs a lasting name, under which the broker keeps its queue.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "mainswatch.metadata" (list $ $service) | nindent 2 }}
spec:
  serviceName: {{ $name }}-{{ $service }}
  replicas: {{ $own.replicas }}
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      {{- include "mainswatch.selector" (list $ $service) | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "mainswatch.selector" (list $ $service) | nindent 8 }}
        mainswatch/service: "true"
      annotations:
        checksum/settings: {{ list $.Values.settings $.Values.files | toJson | sha256sum | quote }}
    spec:
      {{- include "mainswatch.pod" (list $ 10001) | nindent 6 }}
      containers:
        - name: {{ $service }}
          image: {{ printf "%s:%s" $.Values.image.repository ($.Values.image.tag | default $.Chart.AppVersion) | quote }}
          imagePullPolicy: {{ $.Values.image.pullPolicy }}
          command: [mainswatch, run, {{ $service }}]
          env:
            {{- range $variable, $value := include "mainswatch.environment" $ | fromYaml }}
            - {name: {{ $variable }}, value: {{ quote $value }}}
            {{- end }}
            - {name: MAINSWATCH_REPLICAS, value: {{ quote $own.replicas }}}
            - name: MAINSWATCH_REPLICA
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
            {{- with $.Values.extraEnv }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          ports:
            - {name: http, containerPort: 8080}
          startupProbe: # reading a thousand models takes minutes
            httpGet: {path: /healthz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 360
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 20
            timeoutSeconds: 10
            failureThreshold: 6
          readinessProbe:
            {{- /* Operators need the console most when the broker or the store is away. */}}
            httpGet: {path: {{ eq $service "console" | ternary "/healthz" "/readyz" }}, port: http}
            timeoutSeconds: 5
          resources: {{ toJson $own.resources }}
          {{- include "mainswatch.confined" $ | nindent 10 }}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: scratch, mountPath: /tmp}
            - {name: settings, mountPath: /etc/mainswatch, readOnly: true}
            - {name: secrets, mountPath: /secrets, readOnly: true}
            {{- if $.Values.siteClaim }}
            - {name: site, mountPath: /site, readOnly: true}
            {{- end }}
            {{- if $.Values.siteSecret }}
            - {name: site-secrets, mountPath: /site-secrets, readOnly: true}
            {{- end }}
      volumes:
        - {name: scratch, emptyDir: {}}
        - name: settings
          configMap: {name: {{ $name }}-settings}
        - name: secrets
          projected:
            sources:
              {{- include "mainswatch.secretSources" $ | nindent 14 }}
        {{- with $.Values.siteClaim }}
        - name: site
          persistentVolumeClaim: {claimName: {{ quote . }}, readOnly: true}
        {{- end }}
        {{- with $.Values.siteSecret }}
        - name: site-secrets
          secret: {secretName: {{ quote . }}}
        {{- end }}
  {{- include "mainswatch.claim" (list $ $own.storage) | nindent 2 }}
{{- end }}
