# Two plain nginx servers in a chain. Envoy steers between them, and measures the rate.
apiVersion: spring-operator.dev/v1alpha1
kind: Substrate
metadata: {name: sites}
spec:
  nodes:
    - name: east
      capacity: {cpu: 1, memory: 1Gi}
      cost: {cpu: 10}
      nodeSelector: {topology.kubernetes.io/zone: east}
    - name: west
      capacity: {cpu: 1, memory: 1Gi}
      cost: {cpu: 20}
      nodeSelector: {topology.kubernetes.io/zone: west}
    - name: north
      capacity: {cpu: 1, memory: 1Gi}
      cost: {cpu: 30}
      nodeSelector: {topology.kubernetes.io/zone: north}
  links:
    - {from: east, to: west, bandwidthMbps: 1000, delayMs: 3}
    - {from: east, to: north, bandwidthMbps: 1000, delayMs: 4}
    - {from: west, to: north, bandwidthMbps: 1000, delayMs: 4}
  stability: {window: 20s} # short, so that you can watch it shrink
---
apiVersion: spring-operator.dev/v1alpha1
kind: ServiceTemplate
metadata: {name: web}
spec:
  substrate: sites
  steering: {protocol: HTTP}
  components:
    - {name: users, role: Source}
    - name: gateway
      versions:
        - name: nginx
          levels:
            - demand: {cpu: {base: 50m, perMbps: 1m}, memory: {base: 32Mi}}
          podTemplate:
            spec:
              containers:
                - &nginx
                  name: nginx
                  image: nginx:1.22
                  command:
                    - sh
                    - -c
                    - |
                      echo "daemon off; pid /tmp/pid; events {} http {
                        access_log off; client_body_temp_path /tmp; proxy_temp_path /tmp;
                        fastcgi_temp_path /tmp; uwsgi_temp_path /tmp; scgi_temp_path /tmp;
                        server { listen 8080; location / { $LOCATION } }
                      }" > /tmp/nginx.conf && exec nginx -e stderr -c /tmp/nginx.conf
                  env: # all that it knows of the chain is one local address
                    - name: LOCATION
                      value: proxy_pass http://$(SPRING_ADDRESS_SERVER); proxy_set_header Via $hostname;
                  ports: [{name: http, containerPort: 8080}]
                  readinessProbe: {tcpSocket: {port: http}, periodSeconds: 2}
                  securityContext: {runAsUser: 101}
    - name: server
      versions:
        - name: small
          processingTimeMs: {perMbps: 0.2}
          levels: [{upToMbps: 6, demand: {cpu: {base: 50m}, memory: {base: 32Mi}}}]
          podTemplate: &server
            spec:
              containers:
                - <<: *nginx
                  env: [{name: LOCATION, value: 'return 200 "$http_via $hostname";'}]
        - name: large
          processingTimeMs: {perMbps: 0.05}
          levels: [{upToMbps: 14, demand: {cpu: {base: 300m}, memory: {base: 64Mi}}}]
          podTemplate: *server
  arcs:
    - {from: users, to: gateway, maxDelayMs: 5}
    - {from: gateway, to: server, maxDelayMs: 5}
---
apiVersion: spring-operator.dev/v1alpha1
kind: SourceInstance
metadata: {name: web-east}
spec:
  template: web
  node: east
  rateFrom: {entryProxy: {window: 10s}, interval: 5s, headroomPercent: 10}
