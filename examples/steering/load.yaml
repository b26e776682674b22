# Each replica sends 4 Mbit/s to the source's entry for up to an hour, and logs what fails.
apiVersion: apps/v1
kind: Deployment
metadata: {name: load}
spec:
  replicas: 0
  selector: {matchLabels: {app: load}}
  template:
    metadata: {labels: {app: load}}
    spec:
      terminationGracePeriodSeconds: 0
      securityContext: {runAsNonRoot: true, runAsUser: 65534, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: load
          image: python:3.11-slim
          securityContext: {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
          command:
            - python3
            - -uc
            - |
              import time, urllib.request
              for _ in range(36_000):
                  try:
                      urllib.request.urlopen("http://web-east-entry/", bytes(50_000), 5).read()
                  except OSError as error:
                      print("failed:", error)
                  time.sleep(0.1 - time.time() % 0.1)
              time.sleep(1e9)
