apiVersion: v2
name: spring-operator
description: Scales, places and routes network services over many sites in one step.
type: application
version: 0.2.0
appVersion: 0.2.0
kubeVersion: ">=1.29.0-0"
