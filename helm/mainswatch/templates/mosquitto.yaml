{{- if not .Values.broker.url }}
{{- $name := include "mainswatch.name" . }}
{{- $self := list . "mosquitto" }}
{{- $config := (.Files.Glob "files/mosquitto/*").AsConfig }}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "mainswatch.metadata" $self | nindent 2 }}
data:
  {{- $config | nindent 2 }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "mainswatch.metadata" $self | nindent 2 }}
spec:
  selector:
    {{- include "mainswatch.selector" $self | nindent 4 }}
  ports:
    - {name: services, port: 8884}
---
# Apart from the services' port, so that a load balancer opens this one only.
apiVersion: v1
kind: Service
metadata:
  {{- include "mainswatch.metadata" (list . "gateways") | nindent 2 }}
spec:
  type: {{ .Values.mosquitto.serviceType }}
  selector:
    {{- include "mainswatch.selector" $self | nindent 4 }}
  ports:
    - {name: gateways, port: 8883}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "mainswatch.metadata" $self | nindent 2 }}
spec:
  serviceName: {{ $name }}-mosquitto
  replicas: 1
  selector:
    matchLabels:
      {{- include "mainswatch.selector" $self | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "mainswatch.selector" $self | nindent 8 }}
      annotations:
        checksum/config: {{ list $config .Values.mosquitto.gateways | toJson | sha256sum | quote }}
    spec:
      {{- include "mainswatch.pod" (list . 1883) | nindent 6 }}
      containers:
        - name: mosquitto
          image: {{ quote .Values.mosquitto.image }}
          command: [sh, /mosquitto/config/start.sh]
          ports:
            - {name: gateways, containerPort: 8883}
            - {name: services, containerPort: 8884}
          startupProbe:
            tcpSocket: {port: services}
            periodSeconds: 5
            failureThreshold: 120
          livenessProbe:
            tcpSocket: {port: services}
            periodSeconds: 60
          readinessProbe:
            tcpSocket: {port: services}
            periodSeconds: 30
          resources: {{ toJson .Values.mosquitto.resources }}
          {{- include "mainswatch.confined" . | nindent 10 }}
          volumeMounts:
            - {name: data, mountPath: /mosquitto/data}
            - {name: run, mountPath: /mosquitto/run}
            - {name: config, mountPath: /mosquitto/config, readOnly: true}
            - {name: secrets, mountPath: /secrets, readOnly: true}
      volumes:
        - name: run
          emptyDir: {medium: Memory}
        - name: config
          configMap: {name: {{ $name }}-mosquitto}
        - name: secrets
          secret:
            secretName: {{ include "mainswatch.secret" . }}
            items:
              {{- range list "broker-password" "gateways" "tls.crt" "tls.key" }}
              - {key: {{ . }}, path: {{ . }}}
              {{- end }}
  {{- include "mainswatch.claim" (list . .Values.mosquitto.storage) | nindent 2 }}
{{- end }}
