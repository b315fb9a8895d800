{{- if not .Values.store.url }}
{{- $self := list . "influxdb" }}
apiVersion: v1
kind: Service
metadata:
  {{- include "mainswatch.metadata" $self | nindent 2 }}
spec:
  selector:
    {{- include "mainswatch.selector" $self | nindent 4 }}
  ports:
    - {name: https, port: 8086}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "mainswatch.metadata" $self | nindent 2 }}
spec:
  serviceName: {{ include "mainswatch.name" . }}-influxdb
  replicas: 1
  selector:
    matchLabels:
      {{- include "mainswatch.selector" $self | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "mainswatch.selector" $self | nindent 8 }}
    spec:
      {{- include "mainswatch.pod" (list . 1000) | nindent 6 }}
      containers:
        - name: influxdb
          image: {{ quote .Values.influxdb.image }}
          env:
            - {name: DOCKER_INFLUXDB_INIT_MODE, value: setup}
            - {name: DOCKER_INFLUXDB_INIT_USERNAME, value: admin}
            - {name: DOCKER_INFLUXDB_INIT_PASSWORD_FILE, value: /secrets/store-admin-password}
            - {name: DOCKER_INFLUXDB_INIT_ADMIN_TOKEN_FILE, value: /secrets/store-token}
            - {name: DOCKER_INFLUXDB_INIT_ORG, value: mainswatch}
            - {name: DOCKER_INFLUXDB_INIT_BUCKET, value: mainswatch}
            - {name: INFLUXD_TLS_CERT, value: /secrets/tls.crt}
            - {name: INFLUXD_TLS_KEY, value: /secrets/tls.key}
            - {name: INFLUXD_REPORTING_DISABLED, value: "true"}
            - {name: INFLUXD_PPROF_DISABLED, value: "true"}
          ports:
            - {name: https, containerPort: 8086}
          startupProbe:
            httpGet: {path: /health, port: https, scheme: HTTPS}
            failureThreshold: 180
          livenessProbe:
            httpGet: {path: /health, port: https, scheme: HTTPS}
            timeoutSeconds: 10
            failureThreshold: 12
          readinessProbe:
            httpGet: {path: /health, port: https, scheme: HTTPS}
            timeoutSeconds: 5
          resources: {{ toJson .Values.influxdb.resources }}
          {{- include "mainswatch.confined" . | nindent 10 }}
          volumeMounts:
            - {name: data, mountPath: /var/lib/influxdb2}
            - {name: config, mountPath: /etc/influxdb2}
            - {name: scratch, mountPath: /tmp}
            - {name: secrets, mountPath: /secrets, readOnly: true}
      volumes:
        - {name: config, emptyDir: {}}
        - {name: scratch, emptyDir: {}}
        - name: secrets
          secret:
            secretName: {{ include "mainswatch.secret" . }}
            items:
              {{- range list "store-admin-password" "store-token" "tls.crt" "tls.key" }}
              - {key: {{ . }}, path: {{ . }}}
              {{- end }}
  {{- include "mainswatch.claim" (list . .Values.influxdb.storage) | nindent 2 }}
{{- end }}
