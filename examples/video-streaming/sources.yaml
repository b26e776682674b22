apiVersion: spring-operator.dev/v1alpha1
kind: SourceInstance
metadata: {name: video-chicago}
spec: {template: video, node: chicago, rateMbps: 40}
---
apiVersion: spring-operator.dev/v1alpha1
kind: SourceInstance
metadata: {name: video-los-angeles}
spec: {template: video, node: los-angeles, rateMbps: 180}
