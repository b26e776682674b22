# The video streaming service of Fig. 5 in Dräxler and Karl, "SPRING", NetSoft 2019. The structure
# is the paper's; the coefficients are made up.
#
#   users -> server -> dpi -> choice -> optimizer ---------------> cache
#               |                   \-> transcoder -> packager -> cache
#               \------------------------------------------------> cache
apiVersion: spring-operator.dev/v1alpha1
kind: ServiceTemplate
metadata: {name: video}
spec:
  substrate: abilene
  components:
    - {name: users, role: Source}

    - name: server
      versions:
        - name: vm
          processingTimeMs: {perMbps: 0.01}
          levels:
            - {upToMbps: 400, demand: {cpu: {base: 1, perMbps: 0.01}}}

    # A VM is cheaper at low load; the GPU pays as load rises.
    - name: dpi
      versions:
        - name: vm
          processingTimeMs: {perMbps: 0.25}
          levels:
            - {upToMbps: 40, demand: {cpu: {base: 2, perMbps: 0.05}}}
            - {upToMbps: 80, demand: {cpu: {base: 2, perMbps: 0.1}}}
        - name: accelerated
          processingTimeMs: {perMbps: 0.05}
          levels:
            - {upToMbps: 160, demand: {cpu: {base: 1, perMbps: 0.01}, gpu: {base: 1}}}
            - {upToMbps: 320, demand: {cpu: {base: 1, perMbps: 0.01}, gpu: {base: 2}}}

    # A placeholder: each instance takes one of the optimiser's two structures.
    - {name: choice, role: Ingress}

    - name: optimizer
      versions:
        - name: container
          processingTimeMs: {perMbps: 0.15}
          levels:
            - {upToMbps: 150, demand: {cpu: {base: 1, perMbps: 0.06}}}

    - name: transcoder
      versions:
        - name: accelerated
          processingTimeMs: {perMbps: 0.02}
          levels:
            - {upToMbps: 300, demand: {cpu: {base: 1}, gpu: {base: 1}}}

    - name: packager
      versions:
        - name: vm
          processingTimeMs: {perMbps: 0.02}
          levels:
            - {upToMbps: 300, demand: {cpu: {base: 1, perMbps: 0.02}}}

    - name: cache
      versions:
        - name: vm
          processingTimeMs: {perMbps: 0.02}
          levels:
            - demand: {cpu: {base: 1, perMbps: 0.01, perMbpsOf: {optimized: 0.02}}}
  arcs:
    - {from: users, to: server, maxDelayMs: 6}
    - {from: server, to: dpi, rate: {perMbps: 0.7}, maxDelayMs: 2}
    - {from: server, to: cache, rate: {perMbps: 0.3}, maxDelayMs: 10}
    - {from: dpi, to: choice, rate: {perMbps: 0.9}, maxDelayMs: 2}
    - {from: choice, to: optimizer, maxDelayMs: 0}
    - {from: choice, to: transcoder, maxDelayMs: 0}
    - {from: transcoder, to: packager, rate: {perMbps: 0.6}, maxDelayMs: 5}
    - {from: optimizer, to: cache, input: optimized, rate: {perMbps: 0.6}, maxDelayMs: 10}
    - {from: packager, to: cache, input: optimized, maxDelayMs: 10}
