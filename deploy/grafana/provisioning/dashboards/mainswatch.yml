apiVersion: 1
providers:
  - name: mainswatch
    type: file
    options:
      path: /dashboards
