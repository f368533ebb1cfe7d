apiVersion: 1
datasources:
  - name: hxwatch
    uid: hxwatch
    type: influxdb
    access: proxy
    url: http://influxdb:8086
    isDefault: true
    basicAuth: true
    basicAuthUser: reader
    jsonData: { version: InfluxQL, dbName: hxwatch, httpMode: POST, timeInterval: 1s }
    secureJsonData: { basicAuthPassword: "${INFLUX_READ_PASSWORD}" }
