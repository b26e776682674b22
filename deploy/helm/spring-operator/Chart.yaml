apiVersion: v2
name: spring-operator
description: Scales, places and routes network services over many sites in one step.
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.29.0-0"
