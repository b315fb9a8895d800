apiVersion: v2
name: mainswatch
description: Leak detection, sensor placement and seismic planning for water networks
type: application
version: 0.1.0
appVersion: "0.1.0"
kubeVersion: ">=1.27.0-0"
